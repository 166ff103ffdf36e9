#include "bridge/mqtt/board_link.hpp"

#include "protocol/core/text.hpp"
#include "runtime/log.hpp"

namespace hwd::bridge {
namespace {

struct DescribedName {
  std::string name;
  api::Right right = api::Right::admin;

  void fields(FieldList& f) {
    f.required("name", name, "A method's or an event's.");
    f.optional("x-right", right, "What a method needs.");
  }
};

/// As much of `rpc.discover` as the bridge needs.
struct DescribedNames {
  std::vector<DescribedName> methods, events;

  void fields(FieldList& f) {
    f.required("methods", methods, "Those of all kinds.");
    f.required("x-events", events, "Those of all kinds.");
  }
};

}  // namespace

BoardLink::BoardLink(Loop& loop, const Client& client, Terms terms)
    : client_(client),
      terms_(std::move(terms)),
      absence_(Error(errors::disconnected, "hwd has not answered yet")),
      retry_(loop),
      next_look_(loop) {
  connect();
}

void BoardLink::connect() {
  described_kinds_.clear();
  channel_ = client_.channel();
  channel_.on_event([this](const Event& event) { hear(event); });
  channel_.on_disconnect([this](const Error& error) { lose(error); });
  const api::Subscribe<> comings_and_goings{{{}, {std::string(api::device_state.name)}}};
  ask(comings_and_goings.info.name, json_text(comings_and_goings),
      [this](const std::string&) { list_devices(); });
}

// Only the end of the connection may replace the channel, which would drop others' callbacks.
void BoardLink::ask(std::string_view method, const std::string& params, const Then& then) {
  const auto answered = [=, this](const CallResult& reply) {
    if (!reply.error()) return then(reply.json());
    if (retry_.pending()) return;
    next_look_.after(std::chrono::seconds(1), [=, this] { ask(method, params, then); });
  };
  channel_.call(method, params, answered, forever);
}

void BoardLink::lose(const Error& error) {
  using namespace std::chrono_literals;
  next_look_.cancel();
  absence_.emplace(errors::disconnected, fmt::format("hwd is away: {}", error.what()));
  if (!std::exchange(told_of_absence_, true)) log::warning("[mqtt] {}", absence_->what());
  pause_ = std::clamp<Clock::duration>(pause_ * 2, 100ms, 2s);
  retry_.after(pause_, [this] { connect(); });
  terms_.on_change();
}

void BoardLink::hear(const Event& event) {
  if (!std::ranges::count(terms_.devices, event.device)) return;
  terms_.on_event(event);
  if (event.name != api::device_state.name && event.name != api::revoked.name) return;
  if (!retry_.pending()) next_look_.soon([this] { list_devices(); });
}

void BoardLink::list_devices() {
  ask(api::ListDevices::info.name, "{}", [this](const std::string& listed) {
    std::map<std::string, std::string> kinds;
    bool has_new_kind = false;
    for (const DeviceInfo& device : from_json<api::ListDevices::Result>(listed).devices) {
      kinds[device.name] = device.kind;
      has_new_kind = has_new_kind || !described_kinds_.contains(device.kind);
    }
    if (!has_new_kind) return conclude(kinds);
    ask(api::Discover::info.name, "{}", [this, kinds](const std::string& description) {
      learn_interface(description);
      for (const auto& [device, kind] : kinds) described_kinds_.insert(kind);
      conclude(kinds);
    });
  });
}

void BoardLink::learn_interface(const std::string& description) {
  const auto described = from_json<DescribedNames>(description);
  rights_.clear();
  events_.clear();
  for (const DescribedName& method : described.methods) rights_[method.name] = method.right;
  for (const DescribedName& event : described.events) events_.push_back(event.name);
}

void BoardLink::conclude(std::map<std::string, std::string> kinds) {
  if (retry_.pending()) return;
  kinds_ = std::move(kinds);
  absence_.reset();
  pause_ = {};
  if (std::exchange(told_of_absence_, false)) log::info("[mqtt] hwd is back");
  // No event tells of a right that a reload gives.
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

std::string BoardLink::method_of(const std::string& kind,
                                 std::initializer_list<const char*> verbs) const {
  for (const char* verb : verbs) {
    if (std::string method = kind + '.' + verb; rights_.contains(method)) return method;
  }
  return {};
}

std::optional<api::Right> BoardLink::right_for(const std::string& method) const {
  const auto found = rights_.find(method);
  return found == rights_.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace hwd::bridge
