#pragma once

#include <string>

#include "runtime/loop.hpp"

namespace hwd {

/// Keeps systemd informed, and feeds its watchdog from the loop. Without systemd it does nothing.
class Supervisor {
 public:
  explicit Supervisor(Loop& loop);

  void ready();
  void reloading();
  void stopping();
  void show_status(const std::string& status);

 private:
  void feed_watchdog(Clock::duration interval);

  Timer watchdog_;
};

}  // namespace hwd
