#pragma once

#include <optional>
#include <string>

#include "daemon/drivers/driver.hpp"

namespace hwd::daemon {

/// With neither `file` nor `line`, the terminal is always powered.
struct PowerConfig {
  std::string file;
  std::string on = "1";
  std::string off = "0";
  /// A module of kind `led`, which is lit for power.
  std::optional<DriverConfig> line;
  /// The time from switching on to the first command.
  std::chrono::milliseconds settle{0};
};

/// The terminal's power switch.
class Power {
 public:
  struct Hooks {
    Callback switched_on;
    /// Switching has failed, and will be tried again.
    std::function<void(const std::string& reason)> failed;
  };

  Power(Context& context, PowerConfig config, Hooks hooks);

  void switch_on();
  /// Switches off, unless another daemon may take over.
  void release(bool handover, Callback released);

 private:
  void write_file(const std::string& content, Done done);
  void fail(const std::string& reason);

  PowerConfig config_;
  Hooks hooks_;
  bool released_ = false;
  std::optional<Driver> line_;
  Timer retry_timer_;
  Worker worker_;
};

}  // namespace hwd::daemon
