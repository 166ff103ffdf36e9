#include "cli/serial/io.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include "cli/core/byte_view.hpp"
#include "cli/core/source.hpp"
#include "protocol/core/bytes.hpp"
#include "protocol/core/json.hpp"
#include "protocol/core/limits.hpp"
#include "protocol/core/text.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::cli {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t largest_piece = 64 << 10;

std::optional<Encoding> encoding_from(const Invocation& in) {
  if (!in.has("--encoding")) return std::nullopt;
  return read_encoding(in.text("--encoding"));
}

std::string escaped_bytes_from(const Invocation& in, std::string_view name) {
  return read_escaped(in.bytes(name), name, encoding_from(in));
}

std::string data_from(const Invocation& in) {
  return (in.has("--hex") ? read_hex(in.text("DATA")) : escaped_bytes_from(in, "DATA")) +
         read_line_ending(in.text("--eol", "none"), "--eol");
}

ByteView view_from(const Invocation& in) {
  using Form = ByteView::Form;
  Form form = in.has("--encoding") ? Form::text : Form::raw;
  if (isatty(STDOUT_FILENO) && !in.has("--raw")) form = Form::safe_text;
  if (in.has("--hex")) form = Form::hex_dump;
  return {form, encoding_from(in), in.has("--timestamps")};
}

Json bytes_as_json(const Invocation& in, std::string_view bytes) {
  if (in.has("--hex")) return {{"hex", to_hex(bytes)}};
  return {{"base64", to_base64(bytes)}};
}

Json data_as_json(const Invocation& in, const SerialData& data) {
  Json object = bytes_as_json(in, data.bytes);
  object["offset"] = data.offset;
  if (data.lost > 0) object["lost"] = data.lost;
  return object;
}

/// Prints the one reply of `read` or `transact`.
int print_reply(const Invocation& in, ByteView view, std::string_view bytes, const Json& as_json) {
  if (in.json()) return in.report(as_json, nullptr);
  if (in.has("--hex")) {
    say(spaced_hex(bytes));
  } else {
    write_out(view.render(bytes, 0));
    write_out(view.finish());
  }
  return 0;
}

void send_piece(const Invocation& in, const Serial& port, std::string_view bytes, bool drain) {
  // It has no time-out unless one is given, since a slow line may need any time.
  const Timeout timeout = in.duration("--timeout").value_or(forever);
  const bool has_delays = in.has("--char-delay") || in.has("--line-delay");
  if (drain && !has_delays) return port.write_and_drain(bytes, timeout);
  write_with_delays(in, port, bytes, timeout);
  if (drain) port.write_and_drain("", timeout);
}

std::int64_t send_file(Invocation& in) {
  for (const char* option : {"--hex", "--encoding", "--eol"}) {
    if (in.has(option)) throw UsageError(fmt::format("{} goes with DATA, not with a file", option));
  }
  Source source(in.bytes("--file", "-"));
  const Serial port = in.client().serial(in.text("NAME"));
  StatusLine progress;

  // Progress is true only if each piece, about a quarter of a second's worth, has left the port.
  const bool paced = progress.visible() && source.size();
  const auto baud = port.status().settings.baud.value_or(9600);
  const std::size_t piece_bytes =
      paced ? std::clamp<std::size_t>(baud / 40, 256, largest_piece) : largest_piece;
  // The daemon keeps others out of a single write, and the lock keeps them out of a series.
  const bool in_pieces = source.size() > static_cast<std::int64_t>(piece_bytes);
  const Lock lock = in_pieces || in.has("--exclusive") ? port.lock() : Lock();

  std::int64_t written = 0;
  for (std::string piece; !(piece = source.next(piece_bytes)).empty();) {
    const bool last = written + std::ssize(piece) == source.size();
    send_piece(in, port, piece, paced || last || in.has("--drain"));
    written += std::ssize(piece);
    if (paced) {
      progress.show(fmt::format("{} {} of {} bytes", bar(written, *source.size(), 30), written,
                                *source.size()));
    } else if (!isatty(STDIN_FILENO)) {
      progress.show(fmt::format("{} bytes", written));
    }
  }
  return written;
}

std::vector<std::string> endings_from(const Invocation& in) {
  if (in.has("--until") && in.has("--until-hex")) {
    throw UsageError("give --until or --until-hex, not both");
  }
  std::vector<std::string> endings;
  for (const std::string& text : in.raw_words("--until"))
    endings.push_back(read_escaped(text, "--until", encoding_from(in)));
  for (const std::string& hex : in.words("--until-hex")) endings.push_back(read_hex(hex));
  std::erase(endings, "");
  return endings;
}

ReplyEnd reply_end_from(const Invocation& in, bool has_endings) {
  ReplyEnd end;
  end.length = in.integer("--length", 1, limits::read_bytes);
  end.idle = in.duration("--idle");
  end.guard = in.duration("--guard");
  if (!has_endings && !end.length && !end.idle) end.idle = 100ms;
  return end;
}

}  // namespace

void write_with_delays(const Invocation& in, const Serial& port, std::string_view bytes,
                       Timeout timeout) {
  port.write_paced(bytes, in.duration("--char-delay"), in.duration("--line-delay"), timeout);
}

std::size_t history_from(const Invocation& in) {
  return in.integer("--history", 0, 1 << 30).value_or(0);
}

void warn_of_gap(const SerialData& data) {
  if (data.lost > 0) warn(fmt::format("{} bytes were lost here: not read in time", data.lost));
}

Subscription report_availability(Invocation& in) {
  const std::string name = in.text("NAME");
  const auto tell = [name](const Json& state) { warn("'" + name + "' is " + availability(state)); };
  Subscription changes = in.lasting_client().subscribe(
      {name, {std::string(api::device_state.name)}}, [tell](const Event& event) {
        if (event.name == api::device_state.name) tell(parse_json(event.json, limits::reply_depth));
      });
  const Json status = in.call<api::GetPortStatus>(named_device(in));
  if (!status.value("online", true)) tell(status);
  return changes;
}

int serial_write(Invocation& in) {
  if (in.has("DATA") && in.has("--file")) throw UsageError("give DATA or --file, not both");
  if (in.bytes("DATA", "-") == "-") return in.report({{"written", send_file(in)}}, nullptr);

  const std::string bytes = data_from(in);
  const Serial port = in.client().serial(in.text("NAME"));
  const Lock lock = in.has("--exclusive") ? port.lock() : Lock();
  send_piece(in, port, bytes, in.has("--drain"));
  return in.report({{"written", bytes.size()}}, nullptr);
}

int serial_read(Invocation& in) {
  const ByteView view = view_from(in);
  const auto wait = in.device_timeout().value_or(1s);
  const auto count = in.integer("--count", 1, limits::read_bytes).value_or(65536);
  const std::size_t history = history_from(in);

  const Serial port = in.client().serial(in.text("NAME"));
  port.open(history);
  const SerialData data = port.read(wait, count);
  warn_of_gap(data);
  if (data.bytes.empty() && !in.json()) return 0;
  return print_reply(in, view, data.bytes, data_as_json(in, data));
}

int serial_transact(Invocation& in) {
  const ByteView view = view_from(in);
  const std::string request = data_from(in);
  const std::vector<std::string> endings = endings_from(in);
  const ReplyEnd end = reply_end_from(in, !endings.empty());
  const auto queue_wait = in.duration("--queue-timeout");
  const auto wait = in.device_timeout().value_or(1s);
  try {
    const MatchedReply reply =
        in.client()
            .serial(in.text("NAME"))
            .transact_any(request, endings, end, wait, queue_wait, time_for_a_turn);
    Json as_json = bytes_as_json(in, reply.bytes);
    if (endings.size() > 1) set_if_known(as_json, "matched", reply.matched);
    return print_reply(in, view, reply.bytes, as_json);
  } catch (const Error& error) {
    const Json details = error.details().empty() ? Json::object() : parse_json(error.details());
    const std::string part = from_base64(details.value("base64", ""));
    if (part.empty()) throw;
    warn(error.what());
    warn("what had come: " +
         (in.has("--hex") ? spaced_hex(part) : port_text(part, encoding_from(in))));
    return exit_failed;
  }
}

int serial_cat(Invocation& in) {
  ByteView view = view_from(in);
  auto left = in.integer("--count", 1);
  const std::size_t history = history_from(in);
  const std::string delimiter = escaped_bytes_from(in, "--delimiter");

  const auto print = [&](SerialData data) {
    if (left) {
      if (*left == 0) return;
      data.bytes.resize(std::min<std::int64_t>(std::ssize(data.bytes), *left));
      *left -= std::ssize(data.bytes);
    }
    warn_of_gap(data);
    if (!in.json() && !in.has("--hex") && !delimiter.empty() && data.bytes.ends_with(delimiter)) {
      data.bytes.replace(data.bytes.size() - delimiter.size(), delimiter.size(), "\n");
    }
    if (!in.json()) return write_out(view.render(data.bytes, data.offset));
    Json event = data_as_json(in, data);
    event.update({{"event", api::serial_data.name}, {"device", in.text("NAME")}});
    if (in.has("--timestamps")) event["time"] = format_time(std::chrono::system_clock::now());
    say_json(dump_json(event));
  };
  const Serial port = in.lasting_client().serial(in.text("NAME"));
  const Subscription input = delimiter.empty() ? port.on_data(print, {history})
                                               : port.on_record(print, delimiter, history);
  const Subscription state = report_availability(in);
  while (input.active() && left != 0) in.run_callbacks();
  write_out(view.finish());
  return left == 0 ? 0 : exit_failed;
}

}  // namespace hwd::cli
