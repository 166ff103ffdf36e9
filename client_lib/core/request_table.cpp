#include "client_lib/core/request_table.hpp"

#include <fmt/format.h>
#include <sys/socket.h>

#include "protocol/core/rpc.hpp"
#include "protocol/core/text.hpp"

namespace hwd::detail {
namespace {

// These two are just below where the daemon stops reading a connection.
constexpr std::size_t most_calls_sent = limits::requests_in_flight - 1;
constexpr std::size_t most_bytes_sent = 3 * limits::line_bytes;
constexpr std::size_t most_bytes_unsent = limits::bytes_per_user;
constexpr std::size_t transfer_size = 64 << 10;
/// How long a caller whose time is up waits to hear that its request was dropped.
constexpr std::chrono::milliseconds time_to_withdraw{50};

Error timeout_error(std::string_view method) {
  return {errors::timeout, fmt::format("the daemon did not answer {} in time", excerpt(method))};
}

Error closed_error() { return {errors::disconnected, "the daemon closed the connection"}; }

Error not_hwd_error() {
  return {errors::disconnected, "what answers on the socket does not speak hwd's protocol"};
}

/// Throws Error(`disconnected`) if the line is not JSON-RPC.
Message parse_message(std::string_view line) try {
  const JsonDocument document(line, limits::reply_depth);
  const JsonValue& root = document.root();
  const JsonValue* const event = root.find("method");
  const JsonValue* const id = root.find("id");
  const JsonValue* const error = root.find("error");
  const JsonValue* const body = root.find(event ? "params" : "result");
  if ((!event && !id) || (!error && !body)) throw not_hwd_error();
  if (event) {
    if (!body) throw not_hwd_error();
    const JsonValue* const device = body->find("device");
    return {.event = std::string(event->text),
            .device = std::string(device ? device->text : ""),
            .body = std::string(body->text)};
  }
  const auto number = static_cast<std::uint64_t>(id->integer().value_or(0));
  if (error) return {.id = number, .error = rpc::error_from(*error)};
  return {.id = number, .body = std::string(body->text)};
} catch (const Error&) {
  throw not_hwd_error();
}

/// An `id` of 0 makes a notification.
std::string request_line(std::uint64_t id, std::string_view method, Writable params) {
  std::string line;
  rpc::append_request(line, id == 0 ? "" : std::to_string(id), method, params);
  return line += '\n';
}

}  // namespace

std::uint64_t RequestTable::add(std::string_view method, Writable params, Deadline deadline,
                                Receiver on_reply, bool takes_over) {
  const std::uint64_t id = ++last_id_;
  std::string line = request_line(id, method, params);
  const std::size_t size = line.size();
  const auto entry = unsent_.emplace_hint(
      unsent_.end(), id,
      Entry{std::string(method), std::move(line), size, deadline, std::move(on_reply), takes_over});
  deadlines_.emplace_hint(deadlines_.end(), deadline, id);
  unsent_bytes_ += size;
  if (size > limits::line_bytes) {
    // The daemon's own refusal could not say which request it meant.
    const auto why =
        fmt::format("the request takes {} bytes, and the limit is {}: send it in parts", size - 1,
                    limits::line_bytes);
    drop_unsent(entry, limit_error(why, limits::line_bytes, errors::too_long));
  } else if (failure_) {
    drop_unsent(entry, *failure_);
  } else if (unsent_bytes_ > most_bytes_unsent) {
    const auto why =
        fmt::format("{} bytes of calls wait on this channel already", unsent_bytes_ - size);
    drop_unsent(entry, limit_error(why, most_bytes_unsent));
  }
  return id;
}

void RequestTable::cancel(std::uint64_t id) {
  if (const auto waiting = unsent_.find(id); waiting != unsent_.end()) {
    return drop_unsent(waiting, {errors::cancelled, "the call was withdrawn before it was sent"});
  }
  const auto sent = sent_.find(id);
  // After a take-over, the device would get the withdrawal's bytes.
  if (sent == sent_.end() || sent->second.takes_over) return;
  if (std::exchange(sent->second.is_withdrawn, true)) return;
  output_ += request_line(0, api::Cancel::info.name, api::Cancel{{std::to_string(id)}});
}

void RequestTable::transmit() {
  for (needs_room_ = false; is_attached() && !needs_room_;) {
    const std::string lines = output_.empty() ? sendable_lines() : "";
    const std::string_view bytes = output_.empty() ? lines : output_;
    if (bytes.empty()) return;
    const ssize_t size = send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (size < 0 && errno != EAGAIN && errno != EINTR) {
      // The daemon may have answered, or said why, before it closed.
      while (receive()) continue;
      return fail(closed_error());
    }
    needs_room_ = size < std::ssize(bytes);
    if (size > 0) note_sent(size);
  }
}

std::string RequestTable::sendable_lines() const {
  std::string lines;
  if (is_being_taken_over()) return lines;
  std::size_t count = sent_.size();
  for (const auto& [id, entry] : unsent_) {
    if (entry.takes_over) return count == 0 ? entry.line : lines;
    const bool fits = sent_bytes_ + lines.size() + entry.size <= most_bytes_sent;
    if (!fits || ++count > most_calls_sent || lines.size() >= transfer_size) break;
    lines += entry.line;
  }
  return lines;
}

// A request counts as sent from its first byte on. Until then it can be dropped without a trace.
void RequestTable::note_sent(std::size_t size) {
  if (!output_.empty()) {
    if (output_.erase(0, size).empty()) half_sent_ = 0;
    return;
  }
  while (size > 0) {
    auto& [id, entry] = *sent_.insert(sent_.end(), unsent_.extract(unsent_.begin()));
    unsent_bytes_ -= entry.size;
    sent_bytes_ += entry.size;
    const std::string line = std::move(entry.line);
    if (size < entry.size) {
      output_ = line.substr(size);
      half_sent_ = id;
    }
    size -= std::min(size, entry.size);
  }
}

bool RequestTable::is_being_taken_over() const {
  return !sent_.empty() && sent_.begin()->second.takes_over;
}

bool RequestTable::receive() {
  if (!is_attached()) return false;
  char buffer[transfer_size / 2];
  // What follows the reply to a take-over belongs to the application.
  const bool by_line = is_being_taken_over();
  ssize_t size = recv(socket_, buffer, sizeof buffer, by_line ? MSG_PEEK : 0);
  if (by_line && size > 0) {
    const std::size_t end = std::string_view(buffer, size).find('\n');
    size = recv(socket_, buffer, end == std::string_view::npos ? size : end + 1, 0);
  }
  if (size <= 0) {
    if (size == 0 || (errno != EAGAIN && errno != EINTR)) fail(closed_error());
    return false;
  }
  input_.feed({buffer, static_cast<std::size_t>(size)});
  try {
    while (const auto line = input_.next()) route(parse_message(line->text));
  } catch (const Error& error) {
    fail(error);
  }
  return true;
}

void RequestTable::route(Message message) {
  if (!message.event.empty()) return on_news_(std::move(message));
  // An error without an id refuses the connection itself.
  if (message.id == 0) throw message.error.value_or(not_hwd_error());
  auto answered = sent_.extract(message.id);
  if (!answered) throw not_hwd_error();

  Entry& entry = answered.mapped();
  sent_bytes_ -= entry.size;
  if (entry.is_overdue && message.error && message.error->name() == errors::cancelled) {
    message.error = timeout_error(entry.method);
  }
  const bool took_over = entry.takes_over && !message.error;
  finish(answered.key(), entry, std::move(message));
  if (took_over) end({errors::cancelled, "the channel has become a stream"});
}

Deadline RequestTable::next_deadline() const {
  return deadlines_.empty() ? Deadline::max() : deadlines_.begin()->first;
}

void RequestTable::expire(const std::optional<Error>& absence) {
  for (const Deadline now = Clock::now(); next_deadline() <= now;) {
    const std::uint64_t id = deadlines_.begin()->second;
    if (const auto waiting = unsent_.find(id); waiting != unsent_.end()) {
      drop_unsent(waiting, absence.value_or(timeout_error(waiting->second.method)));
    } else if (Entry& entry = sent_.at(id); !std::exchange(entry.is_overdue, true)) {
      cancel(id);
      deadlines_.erase(deadlines_.begin());
      deadlines_.emplace(entry.deadline = now + time_to_withdraw, id);
    } else {
      // It keeps its place among those sent until the daemon answers.
      finish(id, entry, {.id = id, .error = timeout_error(entry.method)});
      if (!entry.takes_over) continue;
      fail({errors::disconnected, "the connection was given up after a time-out"});
    }
  }
}

void RequestTable::finish(std::uint64_t id, Entry& entry, Message reply) {
  deadlines_.erase({entry.deadline, id});
  if (entry.on_reply) std::exchange(entry.on_reply, {})(std::move(reply));
}

void RequestTable::drop_unsent(Entries::iterator entry, const Error& error) {
  finish(entry->first, entry->second, {.id = entry->first, .error = error, .was_not_sent = true});
  unsent_bytes_ -= entry->second.size;
  unsent_.erase(entry);
}

void RequestTable::fail(const Error& error) {
  if (failure_) return;
  end(error);
  on_news_({.error = error});
}

void RequestTable::end(const Error& error) {
  failure_ = error;
  socket_ = -1;
  for (auto& [id, entry] : std::exchange(sent_, {})) finish(id, entry, {.id = id, .error = error});
  while (!unsent_.empty()) drop_unsent(unsent_.begin(), error);
  sent_bytes_ = 0;
  input_ = LineSplitter(limits::bytes_per_user);
  output_.clear();
  half_sent_ = 0;
  needs_room_ = false;
}

}  // namespace hwd::detail
