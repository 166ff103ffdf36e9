#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "runtime/loop.hpp"

namespace hwd::daemon {

/// Decides how long a port may go unread so that a reader that is merely behind loses nothing.
///
/// A UART cannot be made to wait: its bytes would be lost for all readers. A source that delivers
/// far faster than the line's rate (a pty, a USB gadget) can. So the only time granted is that
/// which the source has gained on such a rate, and never more than a moment. No I/O.
class Pacer {
 public:
  static constexpr Clock::duration longest_pause = std::chrono::milliseconds(300);

  void count(std::size_t bytes, std::uint32_t baud, Clock::time_point now) {
    constexpr std::uint64_t slowest_bytes_per_second = 2'000'000;
    const std::uint64_t rate = std::max<std::uint64_t>(baud / 5, slowest_bytes_per_second);
    const std::chrono::nanoseconds earned(bytes * std::uint64_t{1'000'000'000} / rate);
    may_pause_until_ = std::min(std::max(may_pause_until_, now) + earned, now + longest_pause);
  }

  Clock::time_point may_pause_until() const { return may_pause_until_; }

 private:
  Clock::time_point may_pause_until_;
};

}  // namespace hwd::daemon
