#pragma once

#include <algorithm>
#include <chrono>
#include <utility>

namespace hwd {

/// The pauses between attempts at something that keeps failing. Each is twice as long as the one
/// before, and none is longer than `longest`. The caller does the waiting.
class Backoff {
 public:
  using Duration = std::chrono::nanoseconds;

  Backoff(Duration first, Duration longest)
      : first_(std::min(first, longest)), longest_(longest), next_(first_) {}

  /// Returns the pause to make now, and lengthens the following one.
  Duration next() { return std::exchange(next_, std::min(2 * next_, longest_)); }
  /// What next() would return.
  Duration peek() const { return next_; }
  Duration longest() const { return longest_; }
  /// Starts again from the first pause, as after a success.
  void reset() { next_ = first_; }

 private:
  Duration first_;
  Duration longest_;
  Duration next_;
};

}  // namespace hwd
