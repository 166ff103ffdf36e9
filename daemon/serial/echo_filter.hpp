#pragma once

#include <algorithm>
#include <string>

#include "runtime/loop.hpp"

namespace hwd::daemon {

/// Takes what was sent out of the input of an adapter that hears itself. No I/O and no clock.
class EchoFilter {
 public:
  /// `duration` is how long these bytes take on the wire.
  void sent(std::string_view bytes, Clock::time_point now, Clock::duration duration) {
    // An echo that never came must not eat later input, nor pile up.
    if (!awaited_.empty() && (now > leaves_at_ + patience || awaited_.size() > most_awaited))
      collide();
    awaited_ += bytes;
    leaves_at_ = std::max(leaves_at_, now) + duration;
  }

  /// What is left of `input`. From a byte that differs from what was sent, that is all of it.
  std::string_view strip(std::string_view input) {
    const auto same =
        static_cast<std::size_t>(std::ranges::mismatch(awaited_, input).in1 - awaited_.begin());
    awaited_.erase(0, same);
    if (!awaited_.empty() && same < input.size()) collide();
    return input.substr(same);
  }

  void forget() { awaited_.clear(); }
  std::uint64_t collisions() const { return collisions_; }

 private:
  static constexpr std::chrono::milliseconds patience{250};
  static constexpr std::size_t most_awaited = 1 << 20;

  void collide() {
    awaited_.clear();
    ++collisions_;
  }

  std::string awaited_;
  Clock::time_point leaves_at_;
  std::uint64_t collisions_ = 0;
};

}  // namespace hwd::daemon
