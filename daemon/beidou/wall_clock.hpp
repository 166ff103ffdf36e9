#pragma once

#include <hwd/beidou_types.hpp>

#include <functional>

#include "runtime/loop.hpp"

namespace hwd::daemon {

using beidou::Time;

/// The host's wall clock, to the millisecond. It notices a jump the next time that it is read.
class WallClock {
 public:
  /// `on_jump` gets the size of the jump, and may read the clock.
  explicit WallClock(std::function<void(std::chrono::seconds)> on_jump)
      : on_jump_(std::move(on_jump)) {}

  Time now() {
    using namespace std::chrono;
    const Time wall = floor<milliseconds>(system_clock::now());
    const auto offset = wall.time_since_epoch() - Clock::now().time_since_epoch();
    const seconds jump = round<seconds>(offset - offset_.value_or(offset));
    offset_ = offset;
    if (abs(jump) > seconds(5)) on_jump_(jump);
    return wall;
  }

 private:
  std::function<void(std::chrono::seconds)> on_jump_;
  std::optional<Clock::duration> offset_;
};

}  // namespace hwd::daemon
