#pragma once

#include <vector>

#include "daemon/claims/arbiter.hpp"
#include "daemon/led/waveform.hpp"
#include "daemon/server/device.hpp"
#include "protocol/led/api.hpp"
#include "runtime/worker.hpp"

namespace hwd::daemon {

class SingleLed;
using LedClaim = ClaimFor<Waveform>;
using LedArbiter = Arbiter<Waveform>;

/// The `led.*` methods, for one LED or for several as one.
class LedDevice : public Device {
 public:
  LedDevice(Context& context, std::string name) : Device(context, std::move(name), api::led()) {}

  void dispatch(const UntypedCall& call) override;
  void handle(const Call<api::GetLed>& call) const;
  void handle(const Call<api::SetLed>& call);
  void handle(const Call<api::ClaimLed>& call);
  void handle(const Call<api::ReleaseLed>& call);

  /// Sends `led.changed`.
  virtual void announce();

 protected:
  /// The LEDs that a call acts on.
  std::vector<SingleLed*> leds_;
  /// This device's name if it is a group; otherwise empty.
  std::string group_;

 private:
  Waveform waveform_of(const ColoredState& state) const;
  std::vector<const LedClaim*> all_claims() const;
  void describe(api::LedView& view) const;
  /// Completes `result`, and sends it once the hardware shows what it says.
  template <class Result>
  void show(bool changed, const Reply<Result>& reply, std::shared_ptr<Result> result);
};

}  // namespace hwd::daemon
