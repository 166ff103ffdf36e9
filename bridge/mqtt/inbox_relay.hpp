#pragma once

#include <deque>

#include "bridge/mqtt/bookmarks.hpp"
#include "bridge/mqtt/links.hpp"

namespace hwd::bridge {

/// Brings every message of one terminal to the broker at least once, in order. The inbox is the
/// queue: this holds a page of it at most, and publishes one message at a time.
class InboxRelay {
 public:
  /// `save` is called when the device's place in `bookmarks` has moved.
  InboxRelay(const FleetLinks& links, std::string device, Bookmarks& bookmarks, Callback save);
  ~InboxRelay();

  /// The terminal is subscribed, and may have been reopened. Until then the relay only listens.
  void resume();
  /// Reads no more until resume().
  void suspend() { is_attached_ = false; }
  void hear(const Event& event);
  /// Does whatever is next, if anything can be done.
  void advance();

 private:
  struct Parcel {
    MqttMessage message;
    /// Where the place goes when the broker has it.
    std::optional<InboxPlace> place;
    bool is_report = false;
  };
  using Reader = std::function<void(const JsonValue& messages, bool more)>;

  const InboxPlace* place() const;
  void move_to(InboxPlace place);
  void read(std::int64_t after, int limit, Reader reader);
  void check_place();
  void fetch();
  void start_over();
  void report_gap(std::int64_t last, std::int64_t next);
  Parcel report_of(LossReport loss);
  void report(LossReport loss) { outgoing_.push_back(report_of(std::move(loss))); }
  void queue_unstored();
  void publish_first();
  void retry_later();

  const FleetLinks links_;
  const std::string device_;
  Bookmarks& bookmarks_;
  const Callback save_;
  bool is_attached_ = false;
  bool is_checked_ = false;
  bool is_renumbered_ = false;
  bool is_behind_ = false;
  bool is_busy_ = false;
  bool told_of_failure_ = false;
  /// The last message that hwd announced.
  InboxPlace announced_;
  std::deque<Parcel> outgoing_;
  /// Messages that hwd could only announce, and how many of them found no room here.
  std::vector<std::string> unstored_;
  std::int64_t unstored_lost_ = 0;
  Clock::duration pause_{};
  log::Throttle warnings_;
  Timer retry_;
};

}  // namespace hwd::bridge
