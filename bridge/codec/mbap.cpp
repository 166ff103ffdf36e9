#include "bridge/codec/mbap.hpp"

#include <fmt/format.h>

#include <hwd/error.hpp>

#include "hal/modbus/rtu.hpp"

namespace hwd::bridge {
namespace {

// A header starts with the transaction, the protocol, and the length of all that follows.
constexpr std::size_t prefix_size = 6;

using modbus::append_word;
using modbus::word_at;

}  // namespace

void MbapParser::feed(std::string_view bytes) {
  buffer_.erase(0, taken_);
  taken_ = 0;
  buffer_ += bytes;
}

std::optional<MbapFrame> MbapParser::next() {
  while (buffer_.size() - taken_ >= prefix_size) {
    const std::string_view rest = std::string_view(buffer_).substr(taken_);
    const unsigned protocol = word_at(rest, 2);
    const std::size_t length = word_at(rest, 4);
    if (length < 2 || length > modbus::largest_pdu + 1) {
      throw Error(
          errors::parse_error,
          fmt::format("it does not speak Modbus TCP: a header has protocol {} and length {}",
                      protocol, length));
    }
    if (rest.size() < prefix_size + length) break;
    taken_ += prefix_size + length;
    if (protocol != 0) continue;
    return MbapFrame{static_cast<std::uint16_t>(word_at(rest, 0)),
                     static_cast<std::uint8_t>(rest[prefix_size]),
                     std::string(rest.substr(prefix_size + 1, length - 1))};
  }
  return std::nullopt;
}

std::string encode(const MbapFrame& frame) {
  std::string bytes;
  append_word(bytes, frame.transaction);
  append_word(bytes, 0);
  append_word(bytes, frame.pdu.size() + 1);
  return bytes + static_cast<char>(frame.unit) + frame.pdu;
}

std::string exception_pdu(const MbapFrame& request, ModbusException code) {
  return {static_cast<char>(request.pdu[0] | modbus::exception_flag), static_cast<char>(code)};
}

bool only_reads(std::string_view pdu) {
  // These read coils, inputs, registers, the status, events, the server's id, a file or a queue.
  constexpr char reading[] = {1, 2, 3, 4, 7, 11, 12, 17, 20, 24};
  constexpr std::string_view read_identification = "\x2B\x0E";
  return std::string_view(reading, sizeof reading).find(pdu[0]) != std::string_view::npos ||
         pdu.starts_with(read_identification);
}

bool has_right_size(const MbapFrame& request) {
  const std::string frame = modbus::frame_of(request.unit, request.pdu);
  return modbus::request_size(frame).value_or(frame.size()) == frame.size();
}

bool hides_a_write(const MbapFrame& request) {
  const std::string frame = modbus::frame_of(request.unit, request.pdu);
  for (std::size_t start = 1; start < frame.size(); ++start) {
    const std::string_view rest = std::string_view(frame).substr(start);
    const auto size = modbus::request_size(rest);
    if (!size || *size > rest.size()) continue;
    const std::string_view inner = rest.substr(0, *size);
    if (modbus::is_frame(inner) && !only_reads(modbus::pdu_in(inner))) return true;
  }
  return false;
}

}  // namespace hwd::bridge
