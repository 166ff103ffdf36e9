#include "runtime/supervisor.hpp"

#include <fmt/format.h>

#include "protocol/core/text.hpp"
#include "runtime/systemd.hpp"

namespace hwd {

Supervisor::Supervisor(Loop& loop) : watchdog_(loop) {
  if (const auto limit = systemd::watchdog_limit()) feed_watchdog(*limit / 2);
}

void Supervisor::feed_watchdog(Clock::duration interval) {
  systemd::notify("WATCHDOG=1");
  watchdog_.after(interval, [this, interval] { feed_watchdog(interval); });
}

void Supervisor::ready() { systemd::notify("READY=1"); }
void Supervisor::stopping() { systemd::notify("STOPPING=1\nSTATUS=Stopping"); }

void Supervisor::reloading() {
  const auto now =
      std::chrono::duration_cast<std::chrono::microseconds>(Clock::now().time_since_epoch());
  systemd::notify(fmt::format("RELOADING=1\nMONOTONIC_USEC={}", now.count()));
}

void Supervisor::show_status(const std::string& status) {
  systemd::notify("STATUS=" + excerpt(status, 400));
}

}  // namespace hwd
