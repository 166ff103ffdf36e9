#pragma once

#include <optional>

#include "protocol/led/api.hpp"
#include "runtime/loop.hpp"

namespace hwd::daemon {

/// The part of each colour that an LED shows, if it is one of three that are joined; else null.
using ColorPart = std::uint8_t LedColor::*;

/// A state, and the instant from which its steps are counted.
struct Waveform {
  /// A named pattern has its steps here too.
  ColoredState state;
  Clock::time_point start;
  /// It must stay in step with other LEDs, so the hardware may not blink by itself.
  bool in_phase = false;

  struct Level {
    std::uint8_t brightness = 0;
    /// It is empty if the level never changes.
    std::optional<Clock::time_point> until;
    std::optional<LedColor> color;

    /// Returns the level as hardware takes it: the colour's strength is in the brightness, and what
    /// is left is the colour at full strength, or none for a `part`.
    Level for_hardware(ColorPart part) const;
  };
  /// The level is counted from `start` every time, so that lateness never adds up.
  Level level_at(Clock::time_point now) const;
};

}  // namespace hwd::daemon
