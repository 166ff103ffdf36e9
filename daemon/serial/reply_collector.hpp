#pragma once

#include <hwd/error.hpp>

#include "daemon/serial/owed_replies.hpp"

namespace hwd::daemon {

/// Gathers the reply for one asker, by that asker's own ending and time-out, which may be shorter
/// than the port's. It does no I/O, and is told the time.
class ReplyCollector {
 public:
  struct Outcome {
    std::optional<Error> error;
    /// After a time-out it is what had come.
    std::string reply;
    /// What followed the reply, both by the asker's ending and by the port's.
    std::string rest;
  };

  /// Make it as the first byte goes out. With `is_in_doubt`, an overdue reply may come first.
  ReplyCollector(Expectation expected, OwedReplies& owed, bool is_in_doubt)
      : expected_(std::move(expected)),
        owed_(&owed),
        is_in_doubt_(is_in_doubt),
        replies_before_(owed.replies_seen()) {}

  /// The asker's time runs from `sent_at`.
  void start_clock(Clock::time_point sent_at) { deadline_ = sent_at + expected_.timeout; }
  void receive(std::string_view bytes, Clock::time_point now);
  /// A modem has ended the reply, or now waits for the asker.
  void end_here();
  bool has_ended() const { return has_ended_; }

  /// Empty while the asker has to wait.
  std::optional<Outcome> look(Clock::time_point now);
  /// When to look next, even if nothing comes.
  Clock::time_point next_change(Clock::time_point now) const;

 private:
  bool is_input_coming(Clock::time_point now) const;
  Clock::time_point silent_at() const;
  Outcome give_up(Clock::time_point now, bool is_too_long);

  Expectation expected_;
  OwedReplies* owed_;
  bool is_in_doubt_;
  bool has_ended_ = false;
  std::uint64_t replies_before_;
  std::string input_;
  std::size_t searched_ = 0;
  Clock::time_point last_input_;
  Clock::time_point deadline_ = Clock::time_point::max();
};

}  // namespace hwd::daemon
