#pragma once

#include <hwd/hal.h>
#include <hwd/error.hpp>

#include <functional>
#include <memory>
#include <string>

#include "daemon/drivers/driver_config.hpp"
#include "runtime/fd_store.hpp"

namespace hwd::daemon {

/// One opening of one device: the host's side of the C ABI. Its functions block, and belong on the
/// device's thread.
class Instance {
 public:
  /// Receives a service module's events, on any thread.
  using EventSink = std::function<void(std::string event, std::string json)>;

  /// `kept` may be null for check_config().
  Instance(DriverConfig config, std::string state_dir, std::shared_ptr<FdStore> kept,
           EventSink events = {});
  Instance(const Instance&) = delete;
  Instance& operator=(const Instance&) = delete;

  // These throw Error.
  void check_config();
  void open();
  void probe();
  /// Turns a module's result into an Error; it is `offline` if the hardware is gone.
  void check(int result);

  /// Does nothing unless open.
  void close(bool handover);

  const hwd_module& module() const { return *config_.module.info; }
  hwd_host& host() { return host_; }
  void* device() const { return device_; }
  /// Whether the last failure was that something does not exist.
  bool found_nothing() const { return last_errno_ == ENOENT; }

 private:
  static Instance& of(const hwd_host* host) { return *static_cast<Instance*>(host->context); }

  DriverConfig config_;
  std::string state_dir_;
  std::shared_ptr<FdStore> kept_;
  EventSink events_;
  hwd_host host_{};
  void* device_ = nullptr;
  bool open_ = false;
  std::string error_text_;
  int last_errno_ = 0;
};

}  // namespace hwd::daemon
