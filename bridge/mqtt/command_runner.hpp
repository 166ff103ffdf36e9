#pragma once

#include <list>

#include "bridge/mqtt/command_log.hpp"
#include "bridge/mqtt/links.hpp"

namespace hwd::bridge {

/// Judges the commands that come from the broker, starts them in order, and replies.
class CommandRunner {
 public:
  /// `on_done` hears of each device that a command has reached.
  CommandRunner(const FleetLinks& links, CommandLog& log,
                std::function<void(const std::string& device)> on_done);
  /// Tells the senders of open commands that no result will come.
  ~CommandRunner();

  void receive(const MqttMessage& message);

 private:
  struct Order {
    /// One that is `repeating` awaits the reply to its original.
    enum Stage { recording, ready, running, repeating };

    RemoteCommand command;
    /// All but the payload.
    MqttMessage reply;
    bool wants_result = false;
    std::optional<Clock::time_point> deadline;
    /// In the log; empty if it is not there.
    std::string key;
    Stage stage = ready;
  };

  void read(const MqttMessage& message, Order& order) const;
  void admit(const std::shared_ptr<Order>& order);
  void repeat(const std::shared_ptr<Order>& order, const LoggedCommand& asked,
              const LoggedCommand& earlier);
  void resolve(RemoteCommand& command) const;
  void enqueue(const std::shared_ptr<Order>& order);
  void start_ready();
  void start(const std::shared_ptr<Order>& order);
  void abandon(const std::shared_ptr<Order>& order, const Error& error);
  void finish(const std::shared_ptr<Order>& order, const std::string& reply, bool is_failure);
  void send(const Order& order, const std::string& reply);

  const FleetLinks links_;
  CommandLog& log_;
  const std::function<void(const std::string&)> on_done_;
  /// Those that have no reply yet, oldest first.
  std::list<std::shared_ptr<Order>> orders_;
  log::Throttle warnings_;
};

}  // namespace hwd::bridge
