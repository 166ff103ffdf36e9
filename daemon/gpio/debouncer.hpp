#pragma once

#include "daemon/gpio/edge_tracker.hpp"

namespace hwd::daemon {

/// Lets a level through once it has lasted for the debounce time. hwd does this itself because
/// chips differ: some refuse a time, and some accept it and then ignore it. The class does no I/O
/// and is told the time.
class Debouncer {
 public:
  /// `changing_since` is when the line left `value`, if it has and the wait is not over.
  explicit Debouncer(Clock::duration wait = {}, bool value = false,
                     std::optional<Clock::time_point> changing_since = {})
      : wait_(wait), value_(value), changing_since_(changing_since) {}

  /// Appends what an edge of the line lets through. Returns how many dropped edges before it have
  /// to stay uncounted, because nothing tells which of them were bounces.
  std::uint64_t on_edge(const LevelChange& edge, std::vector<LevelChange>& changes);
  /// The line was read, and every edge until then has been given. If the level is news, `lost`
  /// goes into the change that it leads to.
  std::optional<LevelChange> on_reading(bool level, Clock::time_point time, std::uint64_t lost = 0);

  /// The line's level, bounces included.
  bool level() const { return value_ != changing_since_.has_value(); }
  std::optional<Clock::time_point> changing_since() const { return changing_since_; }

 private:
  void follow(bool new_level, Clock::time_point time, std::uint64_t lost);
  std::optional<LevelChange> settle(Clock::time_point now);

  Clock::duration wait_;
  bool value_;
  std::optional<Clock::time_point> changing_since_;
  std::uint64_t lost_ = 0;
};

}  // namespace hwd::daemon
