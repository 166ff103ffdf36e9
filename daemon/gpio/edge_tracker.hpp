#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "runtime/loop.hpp"

namespace hwd::daemon {

/// A line took the other value.
struct LevelChange {
  bool value = false;
  Clock::time_point time;
  /// Edges that were not reported. An odd number includes this change itself.
  std::uint64_t lost = 0;

  /// How many changes to true it stands for.
  std::uint64_t rises() const { return lost / 2 + value; }
  bool operator==(const LevelChange&) const = default;
};

/// Turns what a driver reports of an input into changes that alternate, and that account for every
/// edge which the numbers or the levels show to be missing. No I/O, and no clock of its own.
class EdgeTracker {
 public:
  /// `sequence` is the number of the last edge that was seen: 0 before the first, empty if unknown.
  explicit EdgeTracker(bool value = false, std::optional<std::uint32_t> sequence = 0)
      : value_(value), sequence_(sequence) {}

  /// Appends the changes that an edge means: none, one or two.
  void on_edge(bool value, std::uint32_t sequence, Clock::time_point time,
               std::vector<LevelChange>& changes);
  /// The line was read, and every edge that had been queued by then is seen.
  std::optional<LevelChange> on_reading(bool value, Clock::time_point time);
  /// The value comes from a reading at `time`, which the edge that led to it may yet follow.
  void expect_late_edge(Clock::time_point time);

  std::optional<std::uint32_t> sequence() const { return sequence_; }

 private:
  bool value_;
  std::optional<std::uint32_t> sequence_;
  /// Up to this time, one edge to the present value is accounted for already.
  std::optional<Clock::time_point> accounted_until_;
};

}  // namespace hwd::daemon
