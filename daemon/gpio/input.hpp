#pragma once

#include "daemon/gpio/debouncer.hpp"
#include "daemon/gpio/gpio_device.hpp"

namespace hwd::daemon {

/// An input. It follows the driver's edges, or polls if its config says so.
class GpioInput final : public GpioDevice {
 public:
  GpioInput(Context& context, const GpioConfig& config)
      : GpioDevice(context, config), reading_timer_(context.loop) {}

 private:
  void handle(const Call<api::SetGpio>& call) override { refuse(*call.reply); }
  void handle(const Call<api::ClaimGpio>& call) override { refuse(*call.reply); }
  void handle(const Call<api::ReleaseGpio>& call) override { refuse(*call.reply); }
  void handle(const Call<api::PulseGpio>& call) override { refuse(*call.reply); }
  [[noreturn]] void refuse(const Request& request) const;

  hwd_gpio_request request() const override;
  void on_opened(const hwd_gpio_request& granted, const GpioSnapshot* left) override;
  void on_lost() override;
  void prepare_to_stop(Stop how, Callback ready) override;
  void catch_up() override;
  void describe(GpioSnapshot& snapshot) const override;

  void await_edges();
  /// Returns whether more may be waiting.
  bool take_edges();
  /// Calls `then` unless the line is lost or closed first.
  void read(std::function<void(bool value)> then);
  void take_reading(bool level, std::uint64_t lost = 0);
  /// For a level that was read when no edge was waiting.
  void take_checked_reading(bool level);
  void verify_when_quiet();
  void verify();
  void poll();

  EdgeTracker tracker_;
  Debouncer debouncer_;
  Clock::time_point last_activity_;
  bool is_following_ = false;
  std::optional<FdWatch> watch_;
  Timer reading_timer_;
  log::Throttle loss_log_;
};

}  // namespace hwd::daemon
