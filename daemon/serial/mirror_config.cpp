#include "daemon/serial/mirror_config.hpp"

#include <fmt/format.h>

#include "runtime/fd_store.hpp"

namespace hwd::daemon {

std::string MirrorConfig::scope() const {
  // Who may open it is part of the scope, so that tighter rights shut out a program that has it.
  return FdStore::scope(
      device, fmt::format("pty {} {} {} {:o}", path, owner.value_or(-1), group.value_or(-1), mode));
}

std::vector<MirrorConfig> read_mirrors(Section& section, Planner& planner, bool takes_input) {
  DevicePlan& plan = planner.plan();
  std::vector<MirrorConfig> mirrors;
  for (Section& table : section.tables("pty", "path")) {
    MirrorConfig& mirror = mirrors.emplace_back();
    mirror.device = plan.name;
    mirror.path = table.text("path").value_or("");
    if (const auto owner = table.text("owner")) {
      mirror.owner = find_user(*owner);
      if (!mirror.owner) table.fail("owner", fmt::format("there is no user '{}'", excerpt(*owner)));
    }
    mirror.group = read_group(table, "group");
    // A mirror must not hand the daemon's whole group what the device's lists withhold.
    const bool is_private = (plan.access.read || plan.access.write) && !mirror.group;
    mirror.mode = table.mode("mode").value_or(is_private ? 0600 : 0660);
    mirror.is_mode_given = table.has("mode");
    mirror.read_only = table.boolean("read_only").value_or(false) || !takes_input;
    mirror.follow_baud = table.boolean("follow_baud").value_or(false);
    table.refuse_unknown_keys();
    if (mirror.follow_baud && mirror.read_only)
      table.fail("follow_baud", "a read-only mirror cannot change the port's rate");
    if (!mirror.path.starts_with('/')) {
      table.fail("path", "a mirror needs an absolute path, such as /run/hwd/tty/" + plan.name);
    }
    planner.reserve_path(table, "path", mirror.path);
    plan.scopes.push_back(mirror.scope());
  }
  return mirrors;
}

}  // namespace hwd::daemon
