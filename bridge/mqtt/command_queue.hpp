#pragma once

#include <list>

#include "bridge/codec/remote_command.hpp"
#include "bridge/mqtt/links.hpp"

namespace hwd::bridge {

/// A command that has no reply yet.
struct OpenCommand : RemoteCommand {
  /// The reply, but for its payload.
  MqttMessage reply;
  bool wants_result = false;
  std::optional<Clock::time_point> deadline;
  api::MethodRole::Name role = api::MethodRole::plain;
  /// Its place in the order of arrival.
  std::uint64_t number = 0;
  /// Its key in the CommandLog, or empty if it is not there.
  std::string key;
  /// It must not start, since its id is still on its way to the disk.
  bool is_recording = false;
  /// Like `reply`, for each copy with the same id that came meanwhile.
  std::vector<MqttMessage> repeats;
};
using CommandPtr = std::shared_ptr<OpenCommand>;

/// The commands for one device. They go to hwd through a connection of their own, so that a backlog
/// holds up no other device. A few run at once, and the rest wait here.
///
/// When too many wait, the broker's input is paused for a moment, and then commands are refused.
/// The newest command that switches the device is never refused, so a relay ends as it was last
/// told.
class CommandQueue {
 public:
  struct Hooks {
    std::function<void(const CommandPtr&, const CallResult&)> answered;
    /// The command has left the queue without being run.
    std::function<void(const CommandPtr&, const Error&)> refused;
    /// The result of next() or of has_delivered_all() may have changed.
    Callback moved;
  };

  CommandQueue(const FleetLinks& links, std::string device, Hooks hooks);

  /// Throws Error(`limit`).
  void add(const CommandPtr& command);
  void remove(const CommandPtr& command);
  /// The first command that waits, if there is room to run it; otherwise null.
  CommandPtr next() const;
  /// Sends next() to hwd, which withdraws it after `time_limit`.
  void run_next(std::chrono::milliseconds time_limit);
  /// Whether hwd is known to have started every command that it was sent. If not, this finds out.
  bool has_delivered_all();
  /// All that run or wait, in their order.
  std::list<CommandPtr> open_commands() const;

 private:
  void make_room_for(const OpenCommand& command);
  void refuse(const CommandPtr& command, const std::string& why);
  void watch_for_standstill();
  void close_when_idle();
  void close_if_drained(const std::string& close_method, const std::string& state_method);

  const FleetLinks links_;
  const std::string device_;
  const Hooks hooks_;
  std::list<CommandPtr> running_, waiting_;
  std::size_t waiting_memory_ = 0;
  bool has_paused_broker_ = false;
  /// How many commands were sent to hwd, and how many of those it has been asked about and started.
  std::uint64_t sent_ = 0, asked_about_ = 0, delivered_ = 0;
  /// A command has read the device's input, and the next may want to go on from there.
  bool is_being_read_ = false;
  Timer standstill_timer_;
  Timer close_timer_;
  bool is_connected_ = false;
  Channel channel_;
};

}  // namespace hwd::bridge
