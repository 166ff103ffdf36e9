#include "cli/serial/health.hpp"

#include <fmt/format.h>

#include "cli/core/invocation.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::cli {
namespace {

std::vector<api::UnitHealth> units_in(const Json& status) {
  return from_tree<api::GetPortStatus::Result>(status).units;
}

std::string counts_in_words(const api::RequestCounts& counts) {
  return joined({counted(counts.requests, "request"), counted(counts.timeouts, "time-out"),
                 counted(counts.bad_frames, "bad frame"), counted(counts.exceptions, "exception")});
}

std::string health_in_words(const api::UnitHealth& unit) {
  const bool is_silent = unit.state == api::UnitState::silent;
  std::string text = (is_silent ? "silent, " : "ok, ") + counts_in_words(unit);
  if (unit.skipped > 0) text += fmt::format(", {} skipped", unit.skipped);
  if (unit.reply_time && !is_silent) text += ", replies in " + time_span(*unit.reply_time);
  return text;
}

}  // namespace

std::vector<Row> health_rows(const Json& counters, const Json& status) {
  const auto count = [&counters](const char* name) {
    return counters.value(name, std::uint64_t{0});
  };
  const api::RequestCounts all{count("requests_total"), count("timeouts_total"),
                               count("bad_frames_total"), count("exceptions_total")};
  std::vector<Row> rows;
  if (all.requests > 0) rows.push_back({"Asked", counts_in_words(all)});
  for (const api::UnitHealth& unit : units_in(status))
    rows.push_back({fmt::format("Unit {}", unit.unit), health_in_words(unit)});
  return rows;
}

std::vector<std::string> troubled_units(const Json& status) {
  std::vector<std::string> lines;
  for (const api::UnitHealth& unit : units_in(status)) {
    if (unit.state == api::UnitState::ok && unit.timeouts + unit.bad_frames + unit.exceptions == 0)
      continue;
    lines.push_back(fmt::format("unit {}: {}", unit.unit, health_in_words(unit)));
  }
  return lines;
}

Json count_units(Invocation& in, const Json& device) {
  Json parts = Json::array();
  // The status waits for the port's driver, so it is asked for only where there can be units.
  if (device.at("counters").value("requests_total", std::uint64_t{0}) == 0) return parts;
  for (const api::UnitHealth& unit :
       units_in(in.call<api::GetPortStatus>({{"device", device.at("name")}}))) {
    Json counters{{"requests_total", unit.requests},
                  {"timeouts_total", unit.timeouts},
                  {"bad_frames_total", unit.bad_frames},
                  {"exceptions_total", unit.exceptions},
                  {"skipped_total", unit.skipped},
                  {"silent", unit.state == api::UnitState::silent ? 1 : 0}};
    if (unit.reply_time)
      counters["reply_seconds"] = std::chrono::duration<double>(*unit.reply_time).count();
    parts.push_back({{"unit", unit.unit}, {"counters", counters}});
  }
  return parts;
}

}  // namespace hwd::cli
