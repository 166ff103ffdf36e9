#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "runtime/loop.hpp"

namespace hwd::daemon {

/// Carries a module's events from any thread to the loop, and counts those that do not fit.
class Mailbox : public std::enable_shared_from_this<Mailbox> {
 public:
  struct Letter {
    std::string event;
    std::string json;
  };
  using Receiver = std::function<void(const std::vector<Letter>& letters, std::uint64_t dropped)>;

  Mailbox(Loop& loop, Receiver receiver) : loop_(&loop), receiver_(std::move(receiver)) {}

  void put(Letter letter);
  /// Call it on the loop. Nothing is delivered afterwards.
  void close();

 private:
  void deliver();

  std::mutex mutex_;
  Loop* loop_;
  Receiver receiver_;
  std::vector<Letter> letters_;
  std::size_t bytes_ = 0;
  std::uint64_t dropped_ = 0;
};

}  // namespace hwd::daemon
