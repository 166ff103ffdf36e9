#pragma once

#include "bridge/mqtt/command_log.hpp"
#include "bridge/mqtt/command_queue.hpp"

namespace hwd::bridge {

/// Judges the commands that come from the broker, starts them, and replies. They start in the order
/// of their arrival, except that they pass those that wait for a busy device.
class CommandRunner {
 public:
  /// `on_done` hears of each device that a command has reached.
  CommandRunner(const FleetLinks& links, CommandLog& log,
                std::function<void(const std::string& device)> on_done);
  /// Tells the senders of open commands that no result will come.
  ~CommandRunner();

  void receive(const MqttMessage& message);

 private:
  void read(const MqttMessage& message, OpenCommand& command) const;
  void admit(const CommandPtr& command);
  void repeat(const OpenCommand& command, const LoggedCommand& asked, const LoggedCommand& earlier);
  /// Finds the method and completes its parameters. Throws Error if it may not be called so.
  void resolve(OpenCommand& command) const;
  void record(const CommandPtr& command, const LoggedCommand& asked);
  CommandQueue& queue_of(const std::string& device);
  void start_ready();
  void start_next(CommandQueue& queue);
  void answer(const CommandPtr& command, const CallResult& result);
  /// Ends a command that never reached hwd.
  void abandon(const CommandPtr& command, const Error& error);
  void finish(const OpenCommand& command, const std::string& reply, bool is_failure);
  void send(MqttMessage message, const std::string& reply);

  const FleetLinks links_;
  CommandLog& log_;
  const std::function<void(const std::string&)> on_done_;
  std::uint64_t arrivals_ = 0;
  /// The open commands that are in the log, by their keys.
  std::map<std::string, CommandPtr> logged_;
  /// By device.
  std::map<std::string, CommandQueue> queues_;
  CommandQueue* last_started_ = nullptr;
  log::Throttle warnings_;
};

}  // namespace hwd::bridge
