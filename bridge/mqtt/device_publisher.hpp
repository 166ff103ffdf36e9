#pragma once

#include "bridge/mqtt/feed_relay.hpp"
#include "bridge/mqtt/retained_topic.hpp"

namespace hwd::bridge {

/// Publishes one device's state and events, each event as its role asks. The state is always the
/// latest, so it never queues. Events that the broker cannot take now are counted, and the count
/// goes out as `hwd.lost`. Stored events go through a FeedRelay instead, which loses none.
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
  api::EventRole::Name role_of(const std::string& event) const;
  void thin(const Event& event);
  void pass_on(const Event& event);
  void report_loss();

  const FleetLinks links_;
  const std::string device_;
  FeedRelay feed_;
  /// This is empty unless the device is subscribed.
  std::string kind_;
  std::vector<KnownEvent> events_;
  /// Why the device is not subscribed, as last logged.
  std::string absence_;
  bool is_input_ = false;

  RetainedTopic state_;
  bool is_reading_ = false;
  bool is_stale_ = false;
  Timer next_refresh_;

  /// The latest of a counter's events that came too soon after another.
  std::optional<Event> held_;
  Timer counter_pause_;
  std::int64_t lost_ = 0;
  Backoff loss_report_pauses_;
  Timer next_loss_report_;
};

}  // namespace hwd::bridge
