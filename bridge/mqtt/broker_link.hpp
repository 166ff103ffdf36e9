#pragma once

#include <map>
#include <random>
#include <set>

#include "bridge/mqtt/broker_connection.hpp"
#include "runtime/log.hpp"

namespace hwd::bridge {

/// Keeps a connection to the broker, and tries again with back-off whatever ends it.
class BrokerLink final : BrokerConnection::Owner {
 public:
  struct Terms {
    MqttMessage will;
    std::vector<std::string> filters;
    /// At every connection, once the filters are subscribed.
    Callback on_connected;
    std::function<void(const MqttMessage&)> on_message;
  };

  BrokerLink(Loop& loop, const BrokerConfig& config, Terms terms);

  bool is_up() const { return is_up_; }
  /// Whether what can be spared should be, since so much awaits the broker. With a `factor` of 2,
  /// whether twice that does.
  bool is_congested(std::size_t factor = 1) const;
  /// Only while it is up. `done` runs later: with no error if the broker accepted the message, with
  /// `disconnected` if that is unknown, and with another, which is logged, if it did not.
  void publish(const MqttMessage& message, Done done = {});
  /// Cuts a pause between tries short.
  void hurry();

 private:
  struct Unacknowledged {
    std::string topic;
    std::size_t size;
    Done done;
  };

  void connect();
  void connected() override;
  void received(const MqttMessage& message) override { terms_.on_message(message); }
  void acknowledged(int number, const std::string& refusal) override;
  void ended(const std::string& cause) override;
  void tell_of_refusal(const Unacknowledged& message, const Error& error);

  Loop& loop_;
  const BrokerConfig& config_;
  const Terms terms_;
  std::map<int, Unacknowledged> unacknowledged_;
  std::size_t unacknowledged_bytes_ = 0;
  std::vector<std::pair<Unacknowledged, Error>> unsendable_;
  bool is_up_ = false;
  Clock::time_point up_since_;
  Clock::duration pause_{};
  std::minstd_rand jitter_{std::random_device()()};
  /// Those of this outage.
  std::set<std::string> logged_causes_;
  log::Throttle warnings_;
  Timer retry_;
  Timer unsendable_timer_;
  std::optional<BrokerConnection> connection_;
};

}  // namespace hwd::bridge
