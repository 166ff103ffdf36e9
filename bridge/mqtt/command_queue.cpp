#include "bridge/mqtt/command_queue.hpp"

#include "protocol/core/rpc.hpp"

namespace hwd::bridge {
namespace {

/// So many of the longest commands are still within what hwd reads from a connection at once.
constexpr std::size_t most_running = 32;
constexpr std::size_t most_waiting_memory = 2 << 20;
/// The pause holds up the commands for all devices, so it is short.
constexpr std::chrono::seconds longest_broker_pause{1};
constexpr std::chrono::seconds longest_standstill{5};
constexpr std::chrono::seconds idle_time_before_closing{1};
constexpr std::chrono::seconds idle_time_of_a_reader{300};

std::size_t memory_of(const OpenCommand& command) {
  return 512 + command.params.size() + command.reply.topic.size() +
         command.reply.correlation.value_or("").size();
}

bool has_queued_bytes(const std::string& state) {
  const JsonDocument document(state);
  const JsonValue* const queued = document.root().find("queued_bytes");
  return queued && queued->text != "0";
}

}  // namespace

CommandQueue::CommandQueue(const FleetLinks& links, std::string device, Hooks hooks)
    : links_(links),
      device_(std::move(device)),
      hooks_(std::move(hooks)),
      standstill_timer_(links.loop),
      close_timer_(links.loop) {}

void CommandQueue::add(const CommandPtr& command) {
  make_room_for(*command);
  waiting_.push_back(command);
  waiting_memory_ += memory_of(*command);
  if (waiting_memory_ >= most_waiting_memory / 2 && !std::exchange(has_paused_broker_, true)) {
    links_.broker.pause_reading(longest_broker_pause);
  }
  watch_for_standstill();
}

void CommandQueue::make_room_for(const OpenCommand& command) {
  const std::string why = "too many commands wait for this device";
  while (waiting_memory_ >= most_waiting_memory) {
    const auto oldest = std::ranges::find(waiting_, command.method, &OpenCommand::method);
    // One of each method always has room, so that a flood of claims cannot keep out their release.
    if (oldest == waiting_.end()) return;
    if (command.role != api::MethodRole::switches) throw limit_error(why, most_running);
    refuse(CommandPtr(*oldest), why + ", and a later one takes its place");
  }
}

void CommandQueue::refuse(const CommandPtr& command, const std::string& why) {
  remove(command);
  hooks_.refused(command, limit_error(why, most_running));
}

void CommandQueue::remove(const CommandPtr& command) {
  const auto found = std::ranges::find(waiting_, command);
  if (found == waiting_.end()) return;
  waiting_memory_ -= memory_of(*command);
  waiting_.erase(found);
  if (waiting_memory_ < most_waiting_memory / 4 && std::exchange(has_paused_broker_, false)) {
    links_.broker.pause_reading({});
  }
}

// Commands behind a device that has stopped answering would otherwise act long after they were
// sent.
void CommandQueue::watch_for_standstill() {
  if (waiting_.empty() || running_.size() < most_running || standstill_timer_.pending()) return;
  standstill_timer_.after(longest_standstill, [this] {
    CommandPtr last_switch;
    for (const CommandPtr& command : waiting_) {
      if (command->role == api::MethodRole::switches) last_switch = command;
    }
    for (const CommandPtr& command : std::list(waiting_)) {
      if (command == last_switch) continue;
      refuse(command, fmt::format("{} commands wait for this device already", most_running));
    }
    hooks_.moved();
  });
}

CommandPtr CommandQueue::next() const {
  return waiting_.empty() || running_.size() >= most_running ? nullptr : waiting_.front();
}

void CommandQueue::run_next(std::chrono::milliseconds time_limit) {
  // A dead channel is replaced only when it has failed all its calls.
  if (channel_.pending() == 0 && !std::exchange(is_connected_, true)) {
    channel_ = links_.client.channel();
    channel_.on_disconnect([this](const Error&) { is_connected_ = false; });
  }
  const CommandPtr command = waiting_.front();
  remove(command);
  running_.push_back(command);
  ++sent_;
  is_being_read_ = is_being_read_ || command->role == api::MethodRole::reads_on;
  close_timer_.cancel();
  watch_for_standstill();
  const auto answered = [this, command](const CallResult& result) {
    running_.remove(command);
    standstill_timer_.cancel();
    if (running_.empty()) close_when_idle();
    hooks_.answered(command, result);
    hooks_.moved();
  };
  channel_.call(command->method, command->params, answered, time_limit);
}

// hwd starts a connection's requests in order, so any reply vouches for the requests before it.
bool CommandQueue::has_delivered_all() {
  if (running_.empty() || delivered_ == sent_) return true;
  if (std::exchange(asked_about_, sent_) == sent_) return false;
  channel_.call(api::GetInfo::info.name, "{}", [this, count = sent_](const CallResult&) {
    delivered_ = count;
    hooks_.moved();
  });
  return false;
}

std::list<CommandPtr> CommandQueue::open_commands() const {
  std::list<CommandPtr> all = running_;
  all.insert(all.end(), waiting_.begin(), waiting_.end());
  return all;
}

// A command opens a port for this connection, which would keep one with `keep_open = false` open.
void CommandQueue::close_when_idle() try {
  const BoardApi& known = links_.board.api();
  const std::string& kind = links_.board.kind_of(device_);
  const KnownMethod* const close = known.method_of(kind, api::MethodRole::closes);
  const KnownMethod* const state = known.state_method_of(kind);
  if (!close || !state) return;
  for (const auto& [name, role] : known.events_of(kind)) {
    // Publishing its bytes keeps the port open anyway.
    if (role.name == api::EventRole::data && links_.config.publishes(name)) return;
  }
  close_timer_.after(
      is_being_read_ ? idle_time_of_a_reader : idle_time_before_closing,
      std::bind_front(&CommandQueue::close_if_drained, this, close->name, state->name));
} catch (const Error&) {
  // The device or hwd is gone, and so nothing is open.
}

// Closing renews hwd's limit on a connection's queued writes, so a stuck port must stay open.
void CommandQueue::close_if_drained(const std::string& close_method,
                                    const std::string& state_method) {
  const auto answered = [=, this, count = sent_](const CallResult& state) {
    if (state.error() || sent_ != count) return;
    if (has_queued_bytes(state.json())) return close_when_idle();
    is_being_read_ = false;
    channel_.call(close_method, device_params(device_), {});
  };
  channel_.call(state_method, device_params(device_), answered, forever);
}

}  // namespace hwd::bridge
