#pragma once

#include <optional>
#include <vector>

#include "daemon/claims/claim_book.hpp"
#include "daemon/led/led_device.hpp"
#include "daemon/led/output.hpp"
#include "daemon/led/patterns.hpp"
#include "runtime/memory_file.hpp"
#include "runtime/state_file.hpp"

namespace hwd::daemon {

class LedGroup;

struct LedConfig {
  DriverConfig driver;
  std::shared_ptr<const Patterns> patterns;
  ColoredState initial;
  ColorPart part = nullptr;
  bool persist = true;
  /// The brightness to leave behind; empty keeps it.
  std::optional<std::uint8_t> on_exit;

  /// The FdStore scope of the snapshot.
  std::string scope() const;
};

/// One LED: its arbiter, its hardware, and what it remembers across a restart.
class SingleLed final : public LedDevice {
 public:
  SingleLed(Context& context, const LedConfig& config);

  void start() override;
  void adjust(const LedConfig& config, const Callback& done);
  void stop(Stop how, Callback stopped) override;
  void holds_ended() override { refresh(); }
  Counters counters() const override;

  bool has_state() const { return has_state_; }
  const Patterns& patterns() const { return *config_.patterns; }
  const DriverConfig& driver_config() const { return config_.driver; }
  const LedArbiter& arbiter() const { return claims_.arbiter(); }

  // Nothing shows until refresh(), so that a group can change as one.

  /// Returns whether the state differs. An endless state that is set again keeps its phase.
  bool set_base(const Waveform& waveform);
  ClaimBook<Waveform>& claims() { return claims_; }

  /// Shows and announces what changed. `done` is as in LedOutput::show().
  void refresh(Done done = {});

  /// The running groups that it belongs to.
  std::vector<LedGroup*> groups;

 private:
  void begin(const std::optional<ColoredState>& saved);
  void take_snapshot();
  void tell_groups();

  ClaimBook<Waveform> claims_;
  LedConfig config_;
  bool has_state_ = false;
  bool changed_ = false;
  bool stopped_ = false;
  std::uint64_t changes_ = 0;

  std::optional<StateFile> file_;
  MemoryFile snapshot_;
  LedOutput output_;
};

}  // namespace hwd::daemon
