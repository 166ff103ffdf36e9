#pragma once

#include "bridge/mqtt/inbox_relay.hpp"

namespace hwd::bridge {

/// Publishes one device's state and events. The state is always the latest, so it never queues.
/// Events that the broker cannot take now are counted, and the count goes out as `hwd.lost`.
class DevicePublisher {
 public:
  DevicePublisher(const FleetLinks& links, std::string device, Bookmarks& bookmarks,
                  Callback save_bookmarks);

  void board_changed();
  void broker_connected();
  void hear(const Event& event);
  /// Reads the state, and publishes it if it has changed.
  void refresh();

 private:
  void subscribe(const std::string& kind);
  void go_missing(const Error& error);
  void show(std::string state);
  void publish_state();
  void thin(const Event& event);
  void pass_on(const Event& event);
  void report_loss();

  const FleetLinks links_;
  const std::string device_;
  InboxRelay inbox_;
  /// Empty unless it is subscribed.
  std::string kind_;
  /// Why it is not, as last logged.
  std::string absence_;
  bool is_input_ = false;

  /// Empty while it is not known, and while the broker is not known to have it.
  std::string state_, published_state_;
  bool is_reading_ = false;
  bool is_stale_ = false;
  bool is_publishing_ = false;
  Timer next_refresh_;

  /// The latest of a counter's events that came too soon after another.
  std::optional<Event> held_;
  Timer counter_pause_;
  std::int64_t lost_ = 0;
  Timer next_loss_report_;
};

}  // namespace hwd::bridge
