#include "daemon/server/holds.hpp"

#include <set>

#include "daemon/server/device.hpp"

namespace hwd::daemon {
namespace {

// A wait is told by its reply, a cursor by its next read, and a stream by its end. A subscription
// goes on with the device that a reload brings.
bool is_told_by_event(HoldSort sort, Ending why) {
  if (why == Ending::disconnected) return false;
  if (sort == HoldSort::subscription) return why == Ending::denied;
  return sort <= HoldSort::exclusive;
}

}  // namespace

HoldTable::Guard HoldTable::add(HoldRecord record) {
  const Key key(record.client, ++last_serial_);
  records_.emplace(key, std::move(record));
  return {*this, key};
}

std::size_t HoldTable::end(Ending why, const Choice& choice) {
  std::map<std::uint64_t, HoldRecord> ended;
  auto next = records_.lower_bound({choice.client.value_or(0), 0});
  while (next != records_.end() && (!choice.client || next->first.first == choice.client)) {
    const auto record = next++;
    if (choice.matches && !choice.matches(record->second)) continue;
    ended.emplace(record->first.second, std::move(record->second));
    records_.erase(record);
  }

  // All are told before any is undone, since telling takes a subscription.
  std::set<std::pair<ConnectionId, std::optional<std::uint64_t>>> counted;
  std::set<std::tuple<ConnectionId, std::string, HoldSort, std::optional<std::uint64_t>>> told;
  std::map<std::string_view, Device*> devices;
  for (const auto& [serial, hold] : ended) {
    counted.emplace(hold.client, hold.claim);
    devices.emplace(hold.device->name(), hold.device);
    if (hold.client != choice.asker && is_told_by_event(hold.sort, why) &&
        told.emplace(hold.client, hold.named_device().name(), hold.sort, hold.claim).second) {
      hold.named_device().tell(hold.client, api::revoked, {hold.sort, hold.claim, why});
    }
  }
  // The newest is undone first, so that the end of one wait does not let a later one begin.
  for (auto hold = ended.rbegin(); hold != ended.rend(); ++hold) hold->second.end(why);
  for (const auto& [name, device] : devices) device->holds_ended();
  return counted.size();
}

void HoldTable::end_denied() {
  end(Ending::denied, {.matches = [](const HoldRecord& hold) {
        const Device& device = hold.named_device();
        return !device.allows(*hold.peer, hold.right) ||
               (hold.priority && device.capping(*hold.peer, *hold.priority));
      }});
}

std::vector<const HoldRecord*> HoldTable::held_by(ConnectionId client) const {
  std::vector<const HoldRecord*> held;
  const auto last = records_.lower_bound({client + 1, 0});
  for (auto next = records_.lower_bound({client, 0}); next != last; ++next)
    held.push_back(&next->second);
  return held;
}

}  // namespace hwd::daemon
