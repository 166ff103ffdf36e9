#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "daemon/server/event_options.hpp"

namespace hwd::daemon {

class Connection;
class Device;

/// What one connection asked to hear. It is kept apart from the devices, so that it also holds for
/// those that a reload brings. An empty name stands for all devices, or all events.
class Subscriptions {
 public:
  /// Starts the events, or stops them if `options` is null; later calls outrank earlier ones.
  /// Throws Error(`limit`), and then changes nothing.
  void change(const std::string& device, const std::vector<std::string>& events,
              const std::shared_ptr<const EventOptions>& options);
  void clear() { *this = {}; }
  bool empty() const { return rules_.empty(); }

  /// Returns null if the event is not wanted.
  const EventOptions* options_for(const std::string& device, const std::string& event) const;

  /// Makes the device send `client` exactly what it wants and may read.
  void apply(Connection& client, Device& device) const;

 private:
  /// A device and an event.
  using Key = std::pair<std::string, std::string>;
  struct Rule {
    std::uint64_t order = 0;
    /// It is null for an exception to a wider rule.
    std::shared_ptr<const EventOptions> options;
  };

  std::map<Key, Rule> rules_;
  /// The events that it has asked for by name, which a wider rule does not forget.
  std::set<std::string, std::less<>> named_;
  std::uint64_t last_order_ = 0;
};

/// The events of a device that can be subscribed to.
std::vector<std::string_view> events_of(const Device& device);
api::EventRole role_of(const Device& device, std::string_view event);

}  // namespace hwd::daemon
