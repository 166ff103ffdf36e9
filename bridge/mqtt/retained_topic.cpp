#include "bridge/mqtt/retained_topic.hpp"

namespace hwd::bridge {

RetainedTopic::RetainedTopic(const FleetLinks& links, Terms terms)
    : broker_(links.broker),
      terms_(std::move(terms)),
      pauses_(std::chrono::seconds(1), links.config.broker.longest_retry),
      retry_(links.loop) {}

void RetainedTopic::set(std::optional<std::string> payload) {
  payload_ = std::move(payload);
  publish();
}

void RetainedTopic::broker_connected() {
  accepted_.reset();
  retry_.cancel();
  publish();
}

void RetainedTopic::publish() {
  if (is_publishing_ || retry_.pending() || !broker_.is_up()) return;
  if (!payload_ || payload_ == accepted_) return;
  is_publishing_ = true;
  broker_.publish({terms_.topic, *payload_, true}, [this, sent = *payload_](const Error* error) {
    is_publishing_ = false;
    if (!error) {
      accepted_ = sent;
      pauses_.reset();
      if (terms_.on_accepted) terms_.on_accepted();
      return publish();
    }
    // Otherwise an older payload would stay, and pass for the current one.
    if (error->name() == errors::too_long && !terms_.stand_in.empty() && sent != terms_.stand_in) {
      if (payload_ == sent) payload_ = terms_.stand_in;
      return publish();
    }
    retry_.after(pauses_.next(), [this] { publish(); });
  });
}

}  // namespace hwd::bridge
