#include "bridge/mqtt/command_runner.hpp"

#include "protocol/core/rpc.hpp"
#include "protocol/core/text.hpp"

namespace hwd::bridge {
namespace {

using std::chrono::milliseconds;

/// For each device, so that a stuck port keeps nobody from a relay.
constexpr std::size_t most_orders = 32;
/// Beyond a method's own `timeout_ms`; a position by satellite may take two service intervals.
constexpr std::chrono::minutes time_for_a_command{5};

std::string error_reply(const RemoteCommand& command, const Error& error) {
  std::string reply;
  if (!command.id.empty() || command.device.empty()) {
    rpc::append_error(reply, command.id.empty() ? "null" : command.id, error);
    return reply;
  }
  // With no id, nothing else tells whose it is.
  const std::string message = fmt::format("{}: {}", excerpt(command.device), error.what());
  rpc::append_error(reply, "null", {error.name(), message, error.details()});
  return reply;
}

std::string as_repeat(const std::string& reply) {
  const JsonDocument first(reply, limits::reply_depth);
  std::string repeat;
  JsonWriter out(repeat);
  out.begin_object();
  for (const JsonValue& member : first.root()) out.copy_member(member);
  out.key("repeated").boolean(true).end_object().finish();
  return repeat;
}

// The connection is the bridge's, so nothing would end such a hold when its sender is gone.
void refuse_lasting_holds(const std::string& method, const JsonValue& params) {
  const JsonValue* const duration = params.find("duration_ms");
  if (method.ends_with(".claim") && (!duration || duration->is(JsonValue::Type::null))) {
    throw Error(errors::invalid_params, "a claim over MQTT needs 'duration_ms'");
  }
  if (method == "serial.open" || method == "serial.stream" ||
      (method == "serial.break" && params.find("on"))) {
    throw Error(errors::unsupported, "a port cannot be held over MQTT");
  }
}

void refuse_if_past(std::optional<Clock::time_point> deadline) {
  if (!deadline || Clock::now() < *deadline) return;
  throw Error(errors::timeout, fmt::format("it expired, and was not run; the board's time is {}",
                                           format_time(std::chrono::system_clock::now())));
}

milliseconds time_limit(const RemoteCommand& command) {
  const JsonDocument params(command.params);
  const JsonValue* const own = params.root().find("timeout_ms");
  const std::int64_t given = own ? parse_decimal(own->text).value_or(0) : 0;
  return time_for_a_command + milliseconds(std::clamp<std::int64_t>(given, 0, 3'600'000));
}

}  // namespace

CommandRunner::CommandRunner(const FleetLinks& links, CommandLog& log,
                             std::function<void(const std::string&)> on_done)
    : links_(links), log_(log), on_done_(std::move(on_done)) {}

CommandRunner::~CommandRunner() {
  const Error error(errors::cancelled, "the bridge stopped or was reloaded; it may have been run");
  for (const auto& order : orders_) send(*order, error_reply(order->command, error));
}

void CommandRunner::receive(const MqttMessage& message) {
  // That is how a retained command is cleared.
  if (message.payload.empty()) return;
  const auto order = std::make_shared<Order>();
  try {
    read(message, *order);
    admit(order);
  } catch (const Error& error) {
    warnings_.warning(
        fmt::format("[mqtt] refused a command on {}: {}", excerpt(message.topic), error.what()));
    send(*order, error_reply(order->command, error));
  }
  start_ready();
}

void CommandRunner::read(const MqttMessage& message, Order& order) const {
  const bool has_good_topic = message.response_topic && may_take_replies(*message.response_topic);
  order.reply.topic = has_good_topic ? *message.response_topic : links_.topics.reply();
  order.reply.correlation = message.correlation;
  RemoteCommand& command = order.command;
  command.read(links_.topics, message.topic, message.payload);
  order.wants_result = message.response_topic || !command.id.empty();

  if (message.response_topic && !has_good_topic) {
    throw Error(errors::denied,
                fmt::format("'{}' cannot take replies: it is a topic of commands or reports, or no "
                            "plain one",
                            excerpt(*message.response_topic)));
  }
  if (message.retained) {
    throw Error(errors::invalid_request,
                "a retained command is not run: clear it, and publish it without retain");
  }
  if (!std::ranges::count(links_.config.writable, command.device)) {
    throw Error(errors::denied,
                fmt::format("'{}' is not in the bridge's 'writable'", excerpt(command.device)));
  }

  std::optional<milliseconds> left = message.expires_in;
  if (command.expires_at) {
    const auto now = floor<milliseconds>(std::chrono::system_clock::now());
    left = std::min(left.value_or(forever), floor<milliseconds>(*command.expires_at) - now);
  }
  if (left) {
    order.deadline =
        Clock::now() + std::clamp<milliseconds>(*left, milliseconds(0), std::chrono::days(1));
  }
}

void CommandRunner::admit(const std::shared_ptr<Order>& order) {
  RemoteCommand& command = order->command;
  // To read twice does no harm, and an old answer would.
  const bool is_logged =
      !command.id.empty() && links_.board.right_for(command.method) != api::Right::read;
  const LoggedCommand asked(command, order->reply.topic);
  if (const LoggedCommand* earlier = is_logged ? log_.find(asked.key) : nullptr) {
    return repeat(order, asked, *earlier);
  }
  refuse_if_past(order->deadline);
  resolve(command);
  enqueue(order);
  if (!is_logged) return;
  order->key = asked.key;
  order->stage = Order::recording;
  log_.add(asked, [this, weak = std::weak_ptr(order)](const Error* error) {
    // The log outlives this runner, and so its orders.
    const auto recorded = weak.lock();
    if (!recorded) return;
    recorded->stage = Order::ready;
    if (error) {
      abandon(recorded, {errors::storage_error,
                         fmt::format("it was not run, since its id cannot be stored ({}); one "
                                     "without an id needs no disk",
                                     error->what())});
    }
    start_ready();
  });
}

void CommandRunner::repeat(const std::shared_ptr<Order>& order, const LoggedCommand& asked,
                           const LoggedCommand& earlier) {
  if (asked.content != earlier.content) {
    throw Error(errors::invalid_request, "another command had this id: give each a new one");
  }
  if (!earlier.reply.empty()) return send(*order, as_repeat(earlier.reply));
  if (!std::ranges::count(orders_, asked.key, &Order::key)) {
    throw Error(errors::not_found,
                "a command with this id came before, so this one is not run; its result is no "
                "longer known");
  }
  order->key = asked.key;
  order->stage = Order::repeating;
  enqueue(order);
}

void CommandRunner::resolve(RemoteCommand& command) const {
  const BoardLink& board = links_.board;
  const std::string& kind = board.kind_of(command.device);
  if (command.method.empty()) command.method = board.method_of(kind, {"set", "write", "send"});
  const auto right = board.right_for(command.method);
  if (!right) {
    throw Error(errors::no_such_method,
                command.method.empty()
                    ? fmt::format("a {} has no set, write or send: use rpc", kind)
                    : fmt::format("there is no method '{}'", excerpt(command.method)));
  }
  if (right == api::Right::admin || command.method.starts_with("hwd.") ||
      command.method.starts_with("rpc.")) {
    throw Error(errors::denied, fmt::format("{} cannot be called over MQTT", command.method));
  }
  command.spell_out_for(kind);
  refuse_lasting_holds(command.method, JsonDocument(command.params).root());
}

void CommandRunner::enqueue(const std::shared_ptr<Order>& order) {
  const auto device_of = [](const auto& each) { return each->command.device; };
  if (std::cmp_greater_equal(std::ranges::count(orders_, device_of(order), device_of),
                             most_orders)) {
    throw limit_error(fmt::format("{} commands wait for this device already", most_orders),
                      most_orders);
  }
  orders_.push_back(order);
}

void CommandRunner::start_ready() {
  for (const auto& order : std::list(orders_)) {
    if (order->stage == Order::recording) return;
    if (order->stage == Order::ready) start(order);
  }
}

void CommandRunner::start(const std::shared_ptr<Order>& order) try {
  refuse_if_past(order->deadline);
  links_.board.kind_of(order->command.device);
  milliseconds limit = time_limit(order->command);
  if (order->deadline) {
    limit = std::min(limit, ceil<milliseconds>(*order->deadline - Clock::now()));
  }
  const auto answered = [this, order](const CallResult& result) {
    const RemoteCommand& command = order->command;
    std::string reply;
    if (result.error()) {
      reply = error_reply(command, *result.error());
    } else {
      rpc::append_result(reply, command.id.empty() ? "null" : command.id, JsonText{result.json()});
    }
    finish(order, reply, result.error() != nullptr);
    on_done_(command.device);
  };
  order->stage = Order::running;
  links_.board.channel().call(order->command.method, order->command.params, answered, limit);
} catch (const Error& error) {
  abandon(order, error);
}

void CommandRunner::abandon(const std::shared_ptr<Order>& order, const Error& error) {
  if (!order->key.empty()) log_.forget(order->key);
  finish(order, error_reply(order->command, error), true);
}

void CommandRunner::finish(const std::shared_ptr<Order>& order, const std::string& reply,
                           bool is_failure) {
  if (order->wants_result || is_failure) send(*order, reply);
  orders_.remove(order);
  if (order->key.empty()) return;
  log_.keep_reply(order->key, reply);
  orders_.remove_if([&](const std::shared_ptr<Order>& other) {
    const bool awaited_this = other->key == order->key && other->stage == Order::repeating;
    if (awaited_this) send(*other, as_repeat(reply));
    return awaited_this;
  });
}

void CommandRunner::send(const Order& order, const std::string& reply) {
  if (!links_.broker.is_up() || links_.broker.is_congested(2)) {
    warnings_.warning("[mqtt] a reply was dropped, since the broker is out of reach or behind");
    return;
  }
  MqttMessage message = order.reply;
  message.payload = reply;
  links_.broker.publish(message);
}

}  // namespace hwd::bridge
