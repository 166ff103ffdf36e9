#include "bridge/mqtt/board_link.hpp"

#include "protocol/core/text.hpp"
#include "runtime/log.hpp"

namespace hwd::bridge {
namespace {

/// This leaves each device room to name 15 events.
constexpr std::size_t devices_per_connection = limits::subscriptions / 16;

}  // namespace

std::string device_params(const std::string& device) {
  Nothing no_more;
  return json_text(api::OnDevice<Nothing>{device, no_more});
}

BoardLink::BoardLink(Loop& loop, const Client& client, Terms terms)
    : client_(client),
      terms_(std::move(terms)),
      absence_(Error(errors::disconnected, "hwd has not answered yet")),
      retry_(loop),
      next_look_(loop),
      connections_((terms_.devices.size() - 1) / devices_per_connection + 1) {
  connect();
}

const Channel& BoardLink::channel_for(const std::string& device) const {
  const std::size_t place = std::ranges::find(terms_.devices, device) - terms_.devices.begin();
  return connections_.at(place / devices_per_connection).channel;
}

// A live channel is never replaced, since that would drop the callbacks of its users.
void BoardLink::connect() {
  if (retry_.pending()) return;
  described_kinds_.clear();
  const auto dead = std::ranges::find(connections_, false, &Connection::is_alive);
  if (dead == connections_.end()) return list_devices();
  *dead = {client_.channel(), true};
  dead->channel.on_event([this, dead](const Event& event) { hear(dead->channel, event); });
  dead->channel.on_disconnect([this, dead](const Error& error) {
    dead->is_alive = false;
    lose(error);
  });
  const api::Subscribe<> comings_and_goings{{{}, {std::string(api::device_state.name)}}};
  ask(dead->channel, comings_and_goings.info.name, json_text(comings_and_goings),
      [this](const std::string&) { connect(); });
}

void BoardLink::ask(const Channel& channel, std::string_view method, const std::string& params,
                    const Then& then) {
  const auto answered = [=, this, &channel](const CallResult& reply) {
    if (!reply.error()) return then(reply.json());
    if (retry_.pending()) return;
    next_look_.after(std::chrono::seconds(1),
                     [=, this, &channel] { ask(channel, method, params, then); });
  };
  channel.call(method, params, answered, forever);
}

void BoardLink::lose(const Error& error) {
  if (retry_.pending()) return;
  next_look_.cancel();
  absence_.emplace(errors::disconnected, fmt::format("hwd is away: {}", error.what()));
  if (!std::exchange(told_of_absence_, true)) log::warning("[mqtt] {}", absence_->what());
  retry_.after(pauses_.next(), [this] { connect(); });
  terms_.on_change();
}

void BoardLink::hear(const Channel& channel, const Event& event) {
  // Every connection hears every device come and go.
  if (!std::ranges::count(terms_.devices, event.device)) return;
  if (&channel_for(event.device) != &channel) return;
  terms_.on_event(event);
  if (event.name != api::device_state.name && event.name != api::revoked.name) return;
  if (!retry_.pending()) next_look_.soon([this] { list_devices(); });
}

void BoardLink::list_devices() {
  const auto listed = [this](const std::string& result) {
    std::map<std::string, std::string> kinds;
    bool has_new_kind = false;
    for (const DeviceInfo& device : from_json<api::ListDevices::Result>(result).devices) {
      kinds[device.name] = device.kind;
      has_new_kind = has_new_kind || !described_kinds_.contains(device.kind);
    }
    has_new_kind ? learn_api(kinds) : conclude(kinds);
  };
  ask(connections_.front().channel, api::ListDevices::info.name, "{}", listed);
}

void BoardLink::learn_api(const std::map<std::string, std::string>& kinds) {
  const auto described = [this, kinds](const std::string& description) {
    try {
      api_ = from_json<BoardApi>(description);
    } catch (const Error& error) {
      return lose({error.name(), fmt::format("it is of another release ({})", error.what())});
    }
    for (const auto& [device, kind] : kinds) described_kinds_.insert(kind);
    conclude(kinds);
  };
  ask(connections_.front().channel, api::Discover::info.name, "{}", described);
}

void BoardLink::conclude(std::map<std::string, std::string> kinds) {
  if (retry_.pending() || !std::ranges::all_of(connections_, &Connection::is_alive)) return;
  kinds_ = std::move(kinds);
  absence_.reset();
  pauses_.reset();
  if (std::exchange(told_of_absence_, false)) log::info("[mqtt] hwd is back");
  // A reload may give the bridge the right to a device, and no event tells of that.
  if (!std::ranges::all_of(terms_.devices, [this](auto& name) { return kinds_.contains(name); })) {
    next_look_.after(std::chrono::seconds(10), [this] { list_devices(); });
  }
  terms_.on_change();
}

const std::string& BoardLink::kind_of(const std::string& device) const {
  if (absence_) throw Error(*absence_);
  const auto found = kinds_.find(device);
  if (found != kinds_.end()) return found->second;
  throw Error(errors::no_such_device,
              fmt::format("hwd has no device '{}' that the bridge may read", excerpt(device)));
}

}  // namespace hwd::bridge
