#include "daemon/serial/reply_collector.hpp"

#include <fmt/format.h>

#include "protocol/core/limits.hpp"
#include "protocol/core/rpc.hpp"

namespace hwd::daemon {

void ReplyCollector::receive(std::string_view bytes, Clock::time_point now) {
  if (input_.size() <= limits::read_bytes) input_ += bytes;
  last_input_ = now;
}

void ReplyCollector::end_here() {
  if (!expected_.end.is_at || (is_in_doubt_ && !owed_->is_awaited())) return;
  if (is_in_doubt_) input_ = owed_->undecided_input();
  has_ended_ = true;
}

bool ReplyCollector::is_input_coming(Clock::time_point now) const {
  return now < last_input_ + 2 * modbus::longest_gap_in_frame;
}

Clock::time_point ReplyCollector::silent_at() const {
  return expected_.end.idle && !input_.empty() ? last_input_ + *expected_.end.idle
                                               : Clock::time_point::max();
}

Clock::time_point ReplyCollector::next_change(Clock::time_point now) const {
  const Clock::time_point limit = owed_->has_candidate() ? Clock::time_point::max() : deadline_;
  return silent_at() > now ? std::min(limit, silent_at()) : limit;
}

std::optional<ReplyCollector::Outcome> ReplyCollector::look(Clock::time_point now) {
  const std::optional<std::string>& answer = owed_->answer();
  if (has_ended_ && input_.size() <= limits::read_bytes) return Outcome{.reply = input_};
  if (answer && (expected_.end.is_modbus || (expected_.end.is_at && is_in_doubt_)))
    return Outcome{.reply = *answer};
  const std::string strays = owed_->take_strays();
  if (answer && std::exchange(is_in_doubt_, false)) input_ = *answer + strays;

  const bool is_late = now >= deadline_ && !owed_->has_candidate();
  // If no reply has ended by the port's framing, all that came is taken for this asker's.
  const bool may_be_mid_reply = is_input_coming(now) || owed_->has_begun_modbus_reply();
  if (is_late && owed_->replies_seen() == replies_before_ && !may_be_mid_reply)
    is_in_doubt_ = false;
  if (!expected_.end.is_modbus && !is_in_doubt_) {
    const auto size =
        expected_.end.find(input_, std::exchange(searched_, input_.size()), now >= silent_at());
    if (size && *size <= limits::read_bytes) {
      const std::size_t rest = std::min(input_.size() - *size, strays.size());
      return Outcome{.reply = input_.substr(0, *size), .rest = input_.substr(input_.size() - rest)};
    }
  }
  const bool is_too_long = input_.size() > limits::read_bytes;
  if (is_late || is_too_long) return give_up(now, is_too_long);
  return std::nullopt;
}

ReplyCollector::Outcome ReplyCollector::give_up(Clock::time_point now, bool is_too_long) {
  if (is_in_doubt_) input_ = owed_->undecided_input();
  // What is still coming while a reply is overdue is more likely that reply than this one.
  if (is_input_coming(now) && owed_->has_overdue() && !expected_.end.is_modbus) input_.clear();
  if (is_too_long) owed_->expire(now);
  // What this asker waited for may still come, even if the port's framing is satisfied.
  if (!owed_->is_awaited()) owed_->give_up(now, expected_.guard);
  if (is_too_long) {
    return {limit_error(fmt::format("the reply had not ended after {} bytes", limits::read_bytes),
                        limits::read_bytes)};
  }
  const char* const what = input_.empty()            ? "no reply came"
                           : expected_.end.is_modbus ? "no valid reply came"
                                                     : "the reply did not end";
  return {Error(errors::timeout, fmt::format("{} within {} ms", what, expected_.timeout.count())),
          input_};
}

}  // namespace hwd::daemon
