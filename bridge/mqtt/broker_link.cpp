#include "bridge/mqtt/broker_link.hpp"

namespace hwd::bridge {
namespace {

constexpr Clock::duration first_pause = std::chrono::seconds(1);
/// A shorter connection counts as a failed one, as when two boards oust each other.
constexpr std::chrono::seconds steady_connection{10};
constexpr std::size_t most_unacknowledged = 256;
constexpr std::size_t most_unacknowledged_bytes = 256 << 10;

}  // namespace

BrokerLink::BrokerLink(Loop& loop, const BrokerConfig& config, Terms terms)
    : loop_(loop),
      config_(config),
      terms_(std::move(terms)),
      retry_(loop),
      unsendable_timer_(loop) {
  connect();
}

void BrokerLink::connect() {
  retry_.cancel();
  connection_.emplace(loop_, config_, terms_.will, static_cast<Owner&>(*this));
}

void BrokerLink::hurry() {
  if (!retry_.pending()) return;
  pause_ = {};
  logged_causes_.clear();
  connect();
}

void BrokerLink::connected() {
  log::info("[mqtt] connected to {}", config_.url());
  is_up_ = true;
  up_since_ = Clock::now();
  logged_causes_.clear();
  for (const std::string& filter : terms_.filters) connection_->subscribe(filter);
  terms_.on_connected();
}

void BrokerLink::ended(const std::string& cause) {
  connection_.reset();
  const bool was_up = std::exchange(is_up_, false);
  const bool was_steady = was_up && Clock::now() - up_since_ >= steady_connection;
  if (was_up) {
    log::warning("[mqtt] lost {}: {}{}", config_.url(), cause,
                 was_steady ? "" : "; if this repeats, another board may have this prefix");
  } else if (logged_causes_.insert(cause).second) {
    log::warning("[mqtt] cannot connect to {}: {}; still trying", config_.url(), cause);
  }

  if (was_steady) pause_ = {};
  pause_ = std::clamp<Clock::duration>(pause_ * 2, first_pause, config_.longest_retry);
  // A whole fleet must not come back in the same instant.
  const int percent = std::uniform_int_distribution(50, 100)(jitter_);
  retry_.after(pause_ / 100 * percent, [this] { connect(); });

  const Error error(errors::disconnected, cause);
  unacknowledged_bytes_ = 0;
  for (const auto& [number, message] : std::exchange(unacknowledged_, {})) {
    if (message.done) message.done(&error);
  }
}

bool BrokerLink::is_congested(std::size_t factor) const {
  return unacknowledged_.size() >= factor * most_unacknowledged ||
         unacknowledged_bytes_ >= factor * most_unacknowledged_bytes;
}

void BrokerLink::publish(const MqttMessage& message, Done done) {
  Unacknowledged entry{message.topic, message.payload.size(), std::move(done)};
  entry.size += message.correlation.value_or("").size();
  try {
    const int number = connection_.value().publish(message);
    unacknowledged_bytes_ += entry.size;
    unacknowledged_.emplace(number, entry);
  } catch (const Error& error) {
    unsendable_.emplace_back(entry, error);
    unsendable_timer_.soon([this] {
      for (const auto& [each, why] : std::exchange(unsendable_, {})) tell_of_refusal(each, why);
    });
  }
}

void BrokerLink::acknowledged(int number, const std::string& refusal) {
  const auto found = unacknowledged_.extract(number);
  if (!found) return;
  const Unacknowledged& message = found.mapped();
  unacknowledged_bytes_ -= message.size;
  if (!refusal.empty()) return tell_of_refusal(message, {errors::denied, refusal});
  if (message.done) message.done(nullptr);
}

void BrokerLink::tell_of_refusal(const Unacknowledged& message, const Error& error) {
  warnings_.warning(fmt::format("[mqtt] the broker refused {}: {}", message.topic, error.what()));
  if (message.done) message.done(&error);
}

}  // namespace hwd::bridge
