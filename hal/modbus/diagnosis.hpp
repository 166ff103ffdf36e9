#pragma once

#include "hal/modbus/rtu.hpp"

namespace hwd::modbus {

/// Why the bytes that came after a request hold no reply to it.
struct Diagnosis {
  enum Cause { silence, noise, bad_crc, other_unit, wrong_shape, incomplete };

  Cause cause = silence;
  /// Whose frame it was, for `other_unit`.
  unsigned unit = 0;
  /// The request itself came back first.
  bool has_echo = false;

  /// Whether the unit that was asked has spoken.
  bool shows_life() const {
    return cause == bad_crc || cause == wrong_shape || cause == incomplete;
  }
};

/// A frame with a right CRC at the start of `bytes`, or after a little noise.
std::optional<std::string_view> first_frame_in(std::string_view bytes);

Diagnosis diagnose(std::string_view request, std::string_view received);

}  // namespace hwd::modbus
