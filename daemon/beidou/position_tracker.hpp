#pragma once

#include "daemon/beidou/scheduler.hpp"

namespace hwd::daemon {

/// Keeps the latest fixes, and tells whether one still holds. It does no I/O and reads no clock.
class PositionTracker {
 public:
  /// A GNSS fix holds for `gnss_lifetime` unless another report follows.
  explicit PositionTracker(std::chrono::milliseconds gnss_lifetime)
      : gnss_lifetime_(gnss_lifetime) {}

  /// Other terminals' positions are ignored.
  void add(const Fix& fix, Instant now);
  /// The port was lost, and with it every current fix.
  void lose();

  /// A GNSS fix is preferred to the much coarser one from a position request.
  Position position(Instant now) const;

 private:
  struct Report {
    Fix fix;
    Instant at;
  };

  std::chrono::milliseconds gnss_lifetime_;
  std::optional<Report> gnss_;
  std::optional<Report> rdss_;
  std::optional<Report> last_position_;
  std::optional<Instant> last_report_;
};

/// Thins out events to about one per interval.
class RateLimit {
 public:
  /// Whether an event at `now` passes.
  bool admit(std::chrono::milliseconds interval, Instant now);

 private:
  std::optional<Instant> last_;
};

}  // namespace hwd::daemon
