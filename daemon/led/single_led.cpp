#include "daemon/led/single_led.hpp"

#include <utility>

#include "daemon/led/group.hpp"
#include "daemon/led/snapshot.hpp"

namespace hwd::daemon {
namespace {

struct StoredState : FileVersion {
  static constexpr int newest_version = 2;
  api::WantedLedState base;

  /// Version 2 is used only where it is needed, since an older daemon leaves such a file unused.
  static StoredState of(const ColoredState& state) {
    const bool is_new = state.color || state.mode == LedState::Mode::kernel ||
                        (state.pattern.empty() && !state.step_colors.empty());
    return {{is_new ? 2 : 1}, {state}};
  }

  void fields(FieldList& f) {
    FileVersion::fields(f);
    f.required("base", base, "The base state.");
  }
};

}  // namespace

std::string LedConfig::scope() const {
  return FdStore::scope(driver.device, "state of " + driver.scope());
}

SingleLed::SingleLed(Context& context, const LedConfig& config)
    : LedDevice(context, config.driver.device),
      claims_(context, *this),
      config_(config),
      snapshot_(*context.kept, config.scope()),
      output_(context, config.driver,
              {.opened =
                   [this] {
                     set_online();
                     tell_groups();
                   },
               .failed =
                   [this](const std::string& reason) {
                     set_offline(reason);
                     tell_groups();
                   }}) {
  leds_ = {this};
  output_.set_part(config.part);
  if (!config.persist) return;
  file_.emplace(context.loop, context.state_dir / "led" / (name() + ".json"),
                std::chrono::minutes(1),
                [this] { return json_text(StoredState::of(arbiter().base().state)); });
}

void SingleLed::start() {
  if (!file_) return begin(std::nullopt);
  file_->load<StoredState>([this](std::optional<StoredState> saved) {
    begin(saved ? std::optional(saved->base.state) : std::nullopt);
  });
}

void SingleLed::begin(const std::optional<ColoredState>& saved) {
  if (stopped_) return;
  try {
    if (saved) require_showable(*saved, config_.driver);
    claims_.set_base({with_steps(saved.value_or(config_.initial), patterns()), Clock::now()});
  } catch (const Error& error) {
    log::warning("{} starts with its default: {}", name(), error.what());
    claims_.set_base({config_.initial, Clock::now()});
  }
  if (const auto left = snapshot_.restore<LedSnapshot>()) {
    // After a crash the file may be behind.
    if (file_ && !(left->base.restored().state == arbiter().base().state)) file_->save();
    claims_.inherit(left->restored());
  }
  has_state_ = true;
  take_snapshot();
  refresh();
  output_.open();
}

void SingleLed::adjust(const LedConfig& config, const Callback& done) {
  const LedConfig before = std::exchange(config_, config);
  const bool has_new_default = before.initial != config.initial;
  output_.set_part(config.part);
  if (!has_state_ || (!has_new_default && before.part == config.part)) return done();
  // As at a start, a state that a client set and the file keeps outranks the default.
  if (has_new_default && !(file_ && file_->has_state())) {
    claims_.set_base({config.initial, Clock::now()});
    changed_ = true;
  }
  refresh([done](const Error*) { done(); });
}

void SingleLed::stop(Stop how, Callback stopped) {
  stopped_ = true;
  const bool handover = how == Stop::handover;
  if (!handover) {
    snapshot_.forget();
    // Claims end with the daemon.
    output_.show(arbiter().base(), {});
  }
  output_.close(handover, config_.on_exit, [this, stopped = std::move(stopped)] {
    file_ ? file_->flush(stopped) : stopped();
  });
}

bool SingleLed::set_base(const Waveform& waveform) {
  const bool differs = !(waveform.state == arbiter().base().state);
  if (differs || waveform.state.repeat > 0 || waveform.in_phase) claims_.set_base(waveform);
  changed_ |= differs;
  if (file_) file_->save();
  return differs;
}

void SingleLed::take_snapshot() {
  if (snapshot_.is_kept()) snapshot_.write(LedSnapshot::of(arbiter()));
}

void SingleLed::refresh(Done done) {
  // A claim that ends while the daemon stops must not pass to the next one.
  if (stopped_) return take_snapshot();
  changed_ |= claims_.settle();
  if (std::exchange(changed_, false)) {
    ++changes_;
    take_snapshot();
    announce();
    for (LedGroup* group : groups) group->announce_soon();
  }
  output_.show(arbiter().shown(), std::move(done));
}

void SingleLed::tell_groups() {
  for (LedGroup* group : groups) group->follow_members();
}

Counters SingleLed::counters() const {
  return {{"claims", arbiter().claims().size()},
          {"changes_total", changes_},
          {"hardware_writes_total", output_.writes()},
          {"state_file_writes_total", file_ ? file_->writes() : 0},
          {"state_file_failures_total", file_ ? file_->failures() : 0}};
}

}  // namespace hwd::daemon
