// The bridge's reader of Modbus TCP.
#include <hwd/error.hpp>

#include "bridge/codec/mbap.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace hwd;
using namespace hwd::bridge;
using fuzz::require;

namespace {

struct Split {
  /// The whole frames of protocol 0.
  std::string modbus;
  std::string_view rest;
};

Split split(std::string_view input) {
  std::string modbus;
  while (input.size() >= 6) {
    const std::size_t size =
        6 + 256 * static_cast<unsigned char>(input[4]) + static_cast<unsigned char>(input[5]);
    if (size > input.size()) break;
    if (input[2] == 0 && input[3] == 0) modbus += input.substr(0, size);
    input.remove_prefix(size);
  }
  return {modbus, input};
}

/// The frames written out again, and whether garbage ended them.
std::pair<std::string, bool> read_frames(std::string_view input, bool in_pieces) {
  MbapParser parser;
  std::string written;
  const auto feed = [&](std::string_view bytes) {
    parser.feed(bytes);
    while (const auto frame = parser.next()) {
      require(!frame->pdu.empty() && frame->pdu.size() <= 253, "a PDU has 1 to 253 bytes");
      const std::string refusal = exception_pdu(*frame, ModbusException::busy);
      require(!only_reads(refusal), "an exception is no reading function");
      require(!hides_a_write(*frame) || frame->pdu.size() > 1, "a hidden frame takes room");
      require(frame->pdu[0] != 3 || has_right_size(*frame) == (frame->pdu.size() == 5),
              "a read of registers has one size");
      written += encode(*frame);
    }
  };
  try {
    in_pieces ? fuzz::feed_in_pieces(input, feed) : feed(input);
  } catch (const Error&) {
    return {written, true};
  }
  const std::size_t rest = split(input).rest.size();
  require(rest < 260, "less than a frame is held back");
  require(parser.has_rest() == (rest > 0), "a rest is admitted");
  return {written, false};
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input = fuzz::as_text(data, size);
  const auto whole = read_frames(input, false);
  require(split(input).modbus.starts_with(whole.first) &&
              (whole.second || split(input).modbus == whole.first),
          "frames read back as they came");
  require(whole == read_frames(input, true), "where the stream is cut changes nothing");
  return 0;
}
