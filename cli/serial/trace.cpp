#include <fmt/format.h>

#include "cli/core/byte_view.hpp"
#include "cli/core/device_view.hpp"
#include "cli/serial/io.hpp"
#include "cli/serial/modbus_text.hpp"
#include "hal/modbus/rtu.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::cli {
namespace {

/// In quotes, with the escapes that `serialctl transact` reads.
std::string quoted_bytes(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) {
    if (byte == '\\') text += byte;
    text += byte;
  }
  return '"' + printable(text) + '"';
}

bool asks_a_unit(const api::Transaction& seen) {
  return seen.modbus && modbus::is_frame(seen.request);
}

std::string bytes_text(const api::Transaction& seen, std::string_view bytes) {
  return seen.modbus ? spaced_hex(bytes) : quoted_bytes(bytes);
}

std::string request_text(const api::Transaction& seen) {
  if (!asks_a_unit(seen)) return bytes_text(seen, seen.request);
  return fmt::format("unit {} {}", modbus::byte_at(seen.request, 0),
                     modbus_request_text(modbus::pdu_in(seen.request)));
}

std::string reply_text(const api::Transaction& seen) {
  const std::string what_came = seen.reply.empty() ? "" : ": " + bytes_text(seen, seen.reply);
  using enum api::TransactionOutcome;
  switch (seen.outcome) {
    case timeout:
      return (seen.reply.empty() ? "no reply" : "time-out") + what_came;
    case bad_frame:
      return "bad frame" + what_came;
    case skipped:
      return "not sent, since the unit is silent";
    case failed:
      return "failed" + what_came;
    case ok:
    case exception:
      break;
  }
  if (seen.reply.empty()) return "sent";
  if (!asks_a_unit(seen) || !modbus::is_frame(seen.reply)) return bytes_text(seen, seen.reply);
  return modbus_reply_text(modbus::pdu_in(seen.request), modbus::pdu_in(seen.reply));
}

void print_transaction(const Invocation& in, const Event& event) {
  Json params = parse_json(event.json, limits::reply_depth);
  const auto seen = from_json<api::Transaction>(event.json);
  if (in.json()) {
    params.update(
        {{"event", event.name}, {"request", request_text(seen)}, {"reply", reply_text(seen)}});
    if (asks_a_unit(seen)) params["unit"] = modbus::byte_at(seen.request, 0);
    return say_json(dump_json(params));
  }
  const Json& by = params.at("by");
  say(fmt::format("{} {:6.1f} ms  {}  {} -> {}", clock_time(),
                  std::chrono::duration<double, std::milli>(seen.duration).count(),
                  by.contains("pid") ? short_name(by) : seen.by.name, request_text(seen),
                  reply_text(seen)));
}

}  // namespace

int serial_trace(Invocation& in) {
  const EventFilter filter{in.text("NAME"), {std::string(api::serial_transaction.name)}};
  const Subscription trace = in.lasting_client().subscribe(filter, [&in](const Event& event) {
    if (event.name == api::serial_transaction.name) return print_transaction(in, event);
    if (in.json()) say_event_json(event);
  });
  const Subscription changes = report_availability(in);
  return in.follow(trace);
}

}  // namespace hwd::cli
