#include "hal/modbus/diagnosis.hpp"

namespace hwd::modbus {
namespace {

// Line noise adds a byte or two before a frame.
constexpr std::size_t most_leading_noise = 3;
constexpr std::size_t smallest_reply = 5;

}  // namespace

std::optional<std::string_view> first_frame_in(std::string_view bytes) {
  for (std::size_t start = 0; start <= most_leading_noise; ++start) {
    for (std::size_t size = smallest_reply; start + size <= bytes.size() && size <= largest_frame;
         ++size) {
      if (is_frame(bytes.substr(start, size))) return bytes.substr(start, size);
    }
  }
  return std::nullopt;
}

Diagnosis diagnose(std::string_view request, std::string_view received) {
  const bool has_echo = received.starts_with(request);
  if (has_echo) received.remove_prefix(request.size());
  if (received.empty()) return {Diagnosis::silence, 0, has_echo};
  if (const auto frame = first_frame_in(received)) {
    const unsigned unit = byte_at(*frame, 0);
    return {unit == byte_at(request, 0) ? Diagnosis::wrong_shape : Diagnosis::other_unit, unit,
            has_echo};
  }
  const std::size_t start = received.find(request.substr(0, 2));
  if (start > most_leading_noise) return {Diagnosis::noise, 0, has_echo};
  const bool is_whole = find_reply(request, received.substr(start), true).start > 0;
  return {is_whole ? Diagnosis::bad_crc : Diagnosis::incomplete, 0, has_echo};
}

}  // namespace hwd::modbus
