#include "daemon/gpio/edge_tracker.hpp"

#include <algorithm>
#include <utility>

namespace hwd::daemon {
namespace {

// The kernel reads the pin after each interrupt, so both edges of a pulse that is over by then
// report the idle level.
constexpr std::chrono::milliseconds longest_unseen_pulse{1};
// An expander's edges get their time only after a transfer on its bus.
constexpr std::chrono::milliseconds latest_edge{100};

}  // namespace

void EdgeTracker::on_edge(bool value, std::uint32_t sequence, Clock::time_point time,
                          std::vector<LevelChange>& changes) {
  // The numbers wrap around, and so does the subtraction. A step back starts a new numbering.
  const auto gap = static_cast<std::int32_t>(sequence_ ? sequence - *sequence_ - 1 : 0);
  std::uint64_t lost = std::max(gap, 0);
  sequence_ = sequence;
  const auto accounted_until = std::exchange(accounted_until_, std::nullopt);
  const bool repeats = std::exchange(value_, value) == value;
  if (repeats && lost == 0) {
    if (accounted_until && time <= *accounted_until) return;
    accounted_until_ = time + longest_unseen_pulse;
  }
  // An odd number of edges lies between two equal values, and an even number between others.
  if (repeats != (lost % 2 == 1)) ++lost;
  if (repeats) changes.push_back({!value, time, std::exchange(lost, 0)});
  changes.push_back({value, time, lost});
}

std::optional<LevelChange> EdgeTracker::on_reading(bool value, Clock::time_point time) {
  if (std::exchange(value_, value) == value) return std::nullopt;
  expect_late_edge(time);
  return LevelChange{value, time, 1};
}

void EdgeTracker::expect_late_edge(Clock::time_point time) {
  accounted_until_ = time + latest_edge;
}

}  // namespace hwd::daemon
