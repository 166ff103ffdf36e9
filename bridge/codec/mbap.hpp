#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// Modbus as it travels over TCP.
namespace hwd::bridge {

struct MbapFrame {
  std::uint16_t transaction = 0;
  std::uint8_t unit = 0;
  /// The function code and its data: 1 to 253 bytes.
  std::string pdu;

  bool operator==(const MbapFrame&) const = default;
};

enum class ModbusException : std::uint8_t {
  illegal_function = 0x01,
  illegal_value = 0x03,
  busy = 0x06,
  no_path = 0x0A,
  no_answer = 0x0B,
};

class MbapParser {
 public:
  void feed(std::string_view bytes);
  /// Returns the next whole frame, and skips those of other protocols. Throws Error(`parse_error`)
  /// at a header with an impossible length, since nothing after it can be trusted.
  std::optional<MbapFrame> next();
  /// Whether bytes are left that next() has not returned.
  bool has_rest() const { return taken_ < buffer_.size(); }

 private:
  std::string buffer_;
  std::size_t taken_ = 0;
};

std::string encode(const MbapFrame& frame);
/// The PDU that refuses `request`.
std::string exception_pdu(const MbapFrame& request, ModbusException code);
/// Whether the standard says that this request changes nothing in the device.
bool only_reads(std::string_view pdu);
/// False if the standard gives the request's function another length. A unit that cuts requests by
/// their length would take the excess for the next request.
bool has_right_size(const MbapFrame& request);
/// Whether a whole RTU frame that does more than read lies inside the request's data. A unit that
/// does not know the request's function may cut it short, and then obey that frame.
bool hides_a_write(const MbapFrame& request);

}  // namespace hwd::bridge
