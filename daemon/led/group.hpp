#pragma once

#include "daemon/config/use.hpp"
#include "daemon/led/led_device.hpp"

namespace hwd::daemon {

/// Several LEDs that are set and claimed as one. It has no state of its own, and is online while
/// all of them are. LEDs that are joined for colour are a group whose members each show their part.
class LedGroup final : public LedDevice {
 public:
  LedGroup(Context& context, std::string name, const std::vector<Used<SingleLed>>& members);

  void start() override;
  void stop(Stop how, Callback stopped) override;
  std::vector<const Device*> members() const override;
  void announce() override;

  /// A member calls it when it has changed. Changes of one moment make one event.
  void announce_soon();
  /// A member calls it when it has gone online or offline.
  void follow_members();

 private:
  Timer announce_timer_;
};

}  // namespace hwd::daemon
