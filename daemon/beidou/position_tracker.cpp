#include "daemon/beidou/position_tracker.hpp"

#include <algorithm>

namespace hwd::daemon {

using namespace std::chrono;

namespace {

/// A position from the satellite service holds until the usual card can ask again.
constexpr seconds rdss_lifetime{60};

}  // namespace

void PositionTracker::add(const Fix& fix, Instant now) {
  if (fix.address) return;
  (fix.source == Fix::Source::gnss ? gnss_ : rdss_) = Report{fix, now};
  if (fix.mode != Fix::Mode::none) last_position_ = Report{fix, now};
  last_report_ = now;
}

void PositionTracker::lose() {
  gnss_.reset();
  rdss_.reset();
}

Position PositionTracker::position(Instant now) const {
  const auto age = [now](Instant at) { return floor<milliseconds>(now - at); };
  const bool gnss_fresh = gnss_ && age(gnss_->at) <= gnss_lifetime_;
  const bool rdss_fresh = rdss_ && age(rdss_->at) <= rdss_lifetime;
  if (gnss_fresh && gnss_->fix.mode != Fix::Mode::none) return {true, gnss_->fix, age(gnss_->at)};
  if (rdss_fresh && rdss_->fix.mode != Fix::Mode::none) return {true, rdss_->fix, age(rdss_->at)};

  Position position;
  // A report without a position still tells the time and the sky.
  if (gnss_fresh) position.fix = gnss_->fix;
  if (last_report_) position.age = age(*last_report_);
  if (last_position_) {
    position.last = last_position_->fix;
    position.last_age = age(last_position_->at);
  }
  return position;
}

bool RateLimit::admit(milliseconds interval, Instant now) {
  // Without slack, jitter would stretch an interval of 3 s to 4 s for a 1 Hz receiver.
  const milliseconds slack = std::min<milliseconds>(interval / 20, 50ms);
  if (last_ && now - *last_ < interval - slack) return false;
  last_ = now;
  return true;
}

}  // namespace hwd::daemon
