#pragma once

#include <memory>

#include "tests/bench/rig.hpp"

struct sd_bus;

namespace hwd::bench {

/// A private dbus-daemon with a service whose one method does nothing. A call to it is the least
/// that a request costs with a D-Bus service, such as gpio-manager or phosphor-led-manager.
class EmptyDbusService {
 public:
  EmptyDbusService();
  ~EmptyDbusService();

  /// Makes one blocking call with sd-bus.
  void call() const;

 private:
  using Connection = std::unique_ptr<sd_bus, sd_bus* (*)(sd_bus*)>;

  Connection connect() const;
  void serve() const;
  bool try_call() const;

  test::Scratch dir_;
  std::optional<test::Process> bus_daemon_;
  pid_t service_ = -1;
  Connection client_{nullptr, nullptr};
};

}  // namespace hwd::bench
