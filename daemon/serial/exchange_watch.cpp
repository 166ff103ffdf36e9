#include "daemon/serial/exchange_watch.hpp"

#include "hal/modbus/diagnosis.hpp"

namespace hwd::daemon {
namespace {

constexpr std::size_t most_bytes_shown = 4096;

}  // namespace

void ExchangeWatch::begin(const Turn& turn, const Asking& asking, Clock::time_point now) {
  if (turn.bytes.empty() || (!asking.debt && !hooks_.is_traced())) return;
  const bool is_modbus = asking.debt ? asking.debt->expected.end.is_modbus
                                     : asking.pause_after > std::chrono::milliseconds(0);
  Exchange exchange{.writer = turn.writer,
                    .peer = turn.peer,
                    .request = asking.debt && is_modbus ? asking.debt->requests.back()
                                                        : turn.bytes.substr(0, most_bytes_shown),
                    .is_modbus = is_modbus,
                    .is_probe = turn.is_probe,
                    .awaits_reply = asking.debt.has_value(),
                    .is_answered = !asking.debt,
                    .began = now};
  if (!asking.debt) return report(exchange, now);
  watched_ = std::move(exchange);
  is_reported_ = false;
}

void ExchangeWatch::receive(std::string_view bytes, Clock::time_point now) {
  if (!watched_) return;
  watched_->reply += bytes.substr(0, most_bytes_shown - watched_->reply.size());
  last_input_ = now;
}

void ExchangeWatch::follow(const OwedReplies& owed, Clock::time_point now) {
  if (!watched_) return;
  if (owed.is_time_up(now) && !owed.has_candidate()) return give_up(true, now);
  const bool counts_for_a_unit = watched_->is_modbus && !watched_->is_probe;
  if (owed.has_candidate() && counts_for_a_unit) hooks_.unit_spoke(watched_->request);
  if (owed.is_awaited()) return;
  Exchange exchange = *std::exchange(watched_, std::nullopt);
  if (owed.answer()) exchange.reply = owed.answer()->substr(0, most_bytes_shown);
  exchange.is_answered = owed.answer().has_value();
  if (!is_reported_) return report(exchange, exchange.is_answered ? last_input_ : now);
  if (exchange.is_answered && counts_for_a_unit) hooks_.unit_spoke(exchange.request);
}

void ExchangeWatch::give_up(bool is_timeout, Clock::time_point now) {
  if (!watched_ || std::exchange(is_reported_, true)) return;
  watched_->has_failed = !is_timeout;
  report(*watched_, now);
}

bool ExchangeWatch::has_seen_damaged_reply() const {
  return watched_ && watched_->is_modbus &&
         modbus::diagnose(watched_->request, watched_->reply).cause == modbus::Diagnosis::bad_crc &&
         watched_->reply.size() >= modbus::longest_reply(watched_->request);
}

void ExchangeWatch::report(Exchange& exchange, Clock::time_point now) {
  exchange.duration = now - exchange.began;
  hooks_.ended(exchange);
}

}  // namespace hwd::daemon
