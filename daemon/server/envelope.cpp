#include "daemon/server/envelope.hpp"

#include "runtime/log.hpp"

namespace hwd::daemon {
namespace {

using Type = JsonValue::Type;

// Smaller requests still pass when their user is overdrawn, so that it can find out why.
constexpr std::size_t frugal_request = 1024;

constexpr JsonValue no_params{Type::object};

/// A request, taken apart.
struct Envelope {
  /// The id as JSON text. It is empty for a notification.
  std::string id;
  const JsonValue* method = nullptr;
  const JsonValue* params = &no_params;
  /// What is wrong with it, if anything.
  std::string fault;
};

Envelope open_envelope(const JsonValue& message) {
  if (!message.is(Type::object)) {
    return {.id = "null", .fault = "a request is an object with jsonrpc, method, params and id"};
  }
  Envelope envelope;
  bool has_version = false;
  for (const JsonValue& member : message) {
    if (member.key == "jsonrpc") {
      has_version = member.is(Type::string) && member.text == "2.0";
    } else if (member.key == "method") {
      envelope.method = member.is(Type::string) ? &member : nullptr;
    } else if (member.key == "params") {
      // Some libraries send [] or null for no parameters.
      const bool is_none = member.is(Type::null) || (member.is(Type::array) && member.size == 0);
      envelope.params = is_none ? &no_params : &member;
    } else if (member.key != "id") {
      const std::string hint = did_you_mean(member.key, {"jsonrpc", "method", "params", "id"});
      envelope.fault = fmt::format("a request has no member '{}'{}", excerpt(member.key),
                                   hint.empty() ? "; parameters go inside 'params'" : hint);
    } else if (member.is(Type::string)) {
      envelope.id = json_text(member.text);
    } else if (member.is(Type::number) || member.is(Type::null)) {
      envelope.id = member.text;
    } else {
      envelope.fault = "'id' must be a number or a string";
    }
  }
  if (envelope.fault.empty()) {
    if (!has_version) {
      envelope.fault = R"(a request needs "jsonrpc":"2.0")";
    } else if (!envelope.method) {
      envelope.fault = "a request needs a 'method', as a string";
    } else if (!envelope.params->is(Type::object) && !envelope.params->is(Type::array)) {
      envelope.fault = "'params' must be an object";
    }
  }
  // A malformed request is answered even without an id.
  if (!envelope.fault.empty() && envelope.id.empty()) envelope.id = "null";
  return envelope;
}

void handle_one(Connection& connection, const JsonValue& message,
                const std::shared_ptr<Batch>& batch, const RequestHandler& handler) {
  Envelope envelope = open_envelope(message);
  const std::size_t bytes = message.text.size();
  const auto request = std::make_shared<Request>(connection, std::move(envelope.id), bytes, batch);
  try {
    if (!envelope.fault.empty()) throw Error(errors::invalid_request, envelope.fault);
    if (envelope.params->is(Type::array)) {
      throw Error(errors::invalid_params, "'params' must be an object: parameters go by name");
    }
    if ((bytes > frugal_request || batch) && connection.account()->overdrawn())
      throw overdrawn_error();
    if (batch && batch->size() > limits::queued_bytes) {
      throw limit_error("the answers to this batch are too large already; send this one alone",
                        limits::queued_bytes);
    }
    handler(envelope.method->text, *envelope.params, request);
  } catch (const Error& error) {
    request->fail(error);
  } catch (const std::exception& error) {
    static log::Throttle throttle;
    throttle.warning(fmt::format("a request failed unexpectedly: {}", error.what()));
    request->fail({errors::internal_error, error.what()});
  }
}

}  // namespace

void handle_requests(Connection& connection, std::string_view line,
                     const RequestHandler& handler) try {
  if (trimmed(line).empty()) return;
  const JsonDocument document(line);
  const JsonValue& root = document.root();
  if (!root.is(Type::array)) return handle_one(connection, root, nullptr, handler);

  if (root.size == 0) throw Error(errors::invalid_request, "a batch needs at least one request");
  if (root.size > limits::batch_size) {
    throw limit_error(fmt::format("a batch may hold at most {} requests", limits::batch_size),
                      limits::batch_size);
  }
  const auto batch = std::make_shared<Batch>(connection);
  connection.in_batch = true;
  for (const JsonValue& message : root) handle_one(connection, message, batch, handler);
  connection.in_batch = false;
} catch (const Error& error) {
  connection.refuse_line(error);
}

}  // namespace hwd::daemon
