#include "daemon/gpio/debouncer.hpp"

#include <utility>

namespace hwd::daemon {

std::uint64_t Debouncer::on_edge(const LevelChange& edge, std::vector<LevelChange>& changes) {
  const bool waits = wait_ > Clock::duration::zero();
  // One missing edge is normal in a bounce. After more, nobody knows how long the level lasted.
  const std::uint64_t uncounted = waits && edge.lost > 1 ? edge.lost : 0;
  if (uncounted > 0) changing_since_.reset();
  if (const auto change = settle(edge.time)) changes.push_back(*change);
  follow(edge.value, edge.time, waits ? 0 : edge.lost);
  if (const auto change = settle(edge.time)) changes.push_back(*change);
  return uncounted;
}

std::optional<LevelChange> Debouncer::on_reading(bool level, Clock::time_point time,
                                                 std::uint64_t lost) {
  follow(level, time, lost);
  return settle(time);
}

void Debouncer::follow(bool new_level, Clock::time_point time, std::uint64_t lost) {
  if (new_level == level()) return;
  changing_since_ = new_level == value_ ? std::nullopt : std::optional(time);
  lost_ = lost;
}

std::optional<LevelChange> Debouncer::settle(Clock::time_point now) {
  if (!changing_since_ || now < *changing_since_ + wait_) return std::nullopt;
  value_ = !value_;
  return LevelChange{value_, *std::exchange(changing_since_, std::nullopt) + wait_, lost_};
}

}  // namespace hwd::daemon
