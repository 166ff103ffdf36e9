#include "daemon/led/group.hpp"

#include <algorithm>

#include "daemon/led/single_led.hpp"

namespace hwd::daemon {

LedGroup::LedGroup(Context& context, std::string name, const std::vector<Used<SingleLed>>& members)
    : LedDevice(context, std::move(name)), announce_timer_(context.loop) {
  group_ = this->name();
  for (const Used<SingleLed>& member : members) leds_.push_back(&member.in(context));
}

std::vector<const Device*> LedGroup::members() const { return {leds_.begin(), leds_.end()}; }

void LedGroup::start() {
  for (SingleLed* led : leds_) led->groups.push_back(this);
  follow_members();
}

void LedGroup::stop(Stop, Callback stopped) {
  announce_timer_.cancel();
  for (SingleLed* led : leds_) std::erase(led->groups, this);
  stopped();
}

void LedGroup::announce() {
  announce_timer_.cancel();
  LedDevice::announce();
}

void LedGroup::announce_soon() {
  if (!announce_timer_.pending()) announce_timer_.soon([this] { announce(); });
}

void LedGroup::follow_members() {
  if (!std::ranges::all_of(leds_, &SingleLed::settled)) return;
  const auto down = std::ranges::find_if_not(leds_, &SingleLed::online);
  if (down == leds_.end()) return set_online();
  set_offline((*down)->offline_error().what());
}

}  // namespace hwd::daemon
