#include "cli/core/device_view.hpp"

#include <fmt/format.h>

#include "cli/core/invocation.hpp"

namespace hwd::cli {

const DeviceView& view_of(const std::string& kind) {
  for (const Group* group : all_groups()) {
    if (group->view && group->kind == kind) return *group->view;
  }
  // hwd counts a service module's calls, and has no event for them.
  static const DeviceView service{.rates = {{"calls_total", "calls"}},
                                  .errors = {{"failures_total", "failed calls"}},
                                  .summarise = [](const Json&) {
                                    return DeviceSummary{.state = "online", .needs_ticks = true};
                                  }};
  return service;
}

std::string short_name(const Json& peer) {
  if (!peer.contains("pid") || !peer.contains("program")) return who(peer);
  return fmt::format("{}[{}]", shown(peer, "program"), shown(peer, "pid"));
}

void summarise_claims(const Json& claims, DeviceSummary& summary) {
  if (claims.empty()) return;
  summary.holder = short_name(claims.front());
  if (claims.size() > 1) summary.holder += fmt::format(" +{}", claims.size() - 1);
  if (const auto left = member<std::int64_t>(claims.front(), "remaining_ms")) {
    summary.state += ", " + time_left(*left) + " left";
    summary.needs_ticks = true;
  }
}

std::string time_left(std::int64_t milliseconds) {
  return time_span(std::chrono::seconds(std::max<std::int64_t>((milliseconds + 999) / 1000, 1)));
}

}  // namespace hwd::cli
