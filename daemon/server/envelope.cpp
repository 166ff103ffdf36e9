#include "daemon/server/envelope.hpp"

#include "runtime/log.hpp"

namespace hwd::daemon {
namespace {

using Type = JsonValue::Type;

// Smaller requests still pass when their user is overdrawn, so that it can find out why.
constexpr std::size_t frugal_request = 1024;

// Parsing a longer line could take more than a millisecond.
constexpr std::size_t longest_quick_line = 16 << 10;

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

std::string fault_of(const JsonValue& member) {
  if (member.key == "id") return "'id' must be a number or a string";
  const std::string hint = did_you_mean(member.key, {"jsonrpc", "method", "params", "id"});
  return fmt::format("a request has no member '{}'{}", excerpt(member.key),
                     hint.empty() ? "; parameters go inside 'params'" : hint);
}

Envelope open_envelope(const JsonValue& message) {
  if (!message.is(Type::object)) {
    return {.id = "null", .fault = "a request is an object with jsonrpc, method, params and id"};
  }
  Envelope envelope;
  bool has_version = false;
  const JsonValue* id = nullptr;
  const JsonValue* misfit = nullptr;
  for (const JsonValue& member : message) {
    if (member.key == "jsonrpc") {
      has_version = member.is(Type::string) && member.text == "2.0";
    } else if (member.key == "method") {
      envelope.method = member.is(Type::string) ? &member : nullptr;
    } else if (member.key == "params") {
      // Some libraries send [] or null for no parameters.
      const bool is_none = member.is(Type::null) || (member.is(Type::array) && member.size == 0);
      envelope.params = is_none ? &no_params : &member;
    } else if (member.key == "id" &&
               (member.is(Type::string) || member.is(Type::number) || member.is(Type::null))) {
      id = &member;
    } else {
      misfit = &member;
    }
  }
  // Text is made only after the loop, since a line can hold a hundred thousand members.
  if (id) envelope.id = id->is(Type::string) ? json_text(id->text) : std::string(id->text);
  if (misfit) envelope.fault = fault_of(*misfit);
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

/// A copy of a line, which any one thread at a time may parse.
class ParsedLine {
 public:
  explicit ParsedLine(std::string_view text) : text_(text) {}

  void parse() try {
    if (!document_ && !error_) document_.emplace(text_);
  } catch (const Error& error) {
    error_ = error;
  }

  /// Parses it if that is still to do. Throws Error.
  const JsonValue& root() {
    parse();
    if (error_) throw Error(*error_);
    return document_->root();
  }

 private:
  std::string text_;
  std::optional<JsonDocument> document_;
  std::optional<Error> error_;
};

/// A line that is handled in several steps.
class SlowLine {
 public:
  SlowLine(Connection& connection, std::string_view text, const RequestHandler& handler)
      : connection_(connection),
        handler_(handler),
        line_(std::make_shared<ParsedLine>(text)),
        charge_(connection.account(), text.size()) {}

  const std::shared_ptr<ParsedLine>& line() const { return line_; }

  /// Handles one request, and returns whether more are left.
  bool step() try {
    const JsonValue& root = line_->root();
    if (!root.is(Type::array)) {
      // The request is charged for its text from here on.
      charge_.set(0);
      handle_one(connection_, root, nullptr, handler_);
      return false;
    }
    if (!batch_) begin_batch(root);
    handle_one(connection_, *next_, batch_, handler_);
    ++next_;
    return connection_.in_batch = next_ != root.end();
  } catch (const Error& error) {
    connection_.refuse_line(error);
    return false;
  }

 private:
  void begin_batch(const JsonValue& root) {
    if (root.size == 0) throw Error(errors::invalid_request, "a batch needs at least one request");
    if (root.size > limits::batch_size) {
      throw limit_error(fmt::format("a batch may hold at most {} requests", limits::batch_size),
                        limits::batch_size);
    }
    charge_.set(charge_.bytes() + root.span * sizeof(JsonValue));
    batch_ = std::make_shared<Batch>(connection_);
    next_ = root.begin();
    connection_.in_batch = true;
  }

  Connection& connection_;
  const RequestHandler& handler_;
  std::shared_ptr<ParsedLine> line_;
  Charge charge_;
  std::shared_ptr<Batch> batch_;
  JsonValue::Iterator next_{};
};

}  // namespace

void handle_requests(Connection& connection, std::string_view line, const RequestHandler& handler,
                     Worker& parser) try {
  const bool is_long = line.size() > longest_quick_line;
  const std::string_view content = trimmed(line);
  if (content.empty()) return;
  if (!is_long && content.starts_with('{')) {
    return handle_one(connection, JsonDocument(line).root(), nullptr, handler);
  }
  const auto slow = std::make_shared<SlowLine>(connection, line, handler);
  connection.continue_line([slow] { return slow->step(); });
  if (!is_long) return;
  connection.pause_input();
  // If no thread can be had, the first step parses it after all.
  parser.run([parsed = slow->line()] { parsed->parse(); },
             [weak = connection.weak_from_this()](const Error*) {
               if (const auto alive = weak.lock()) alive->resume_input();
             });
} catch (const Error& error) {
  connection.refuse_line(error);
}

}  // namespace hwd::daemon
