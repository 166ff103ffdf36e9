#pragma once

#include "bridge/mqtt/bookmarks.hpp"
#include "bridge/mqtt/links.hpp"
#include "protocol/core/feed_cursor.hpp"

namespace hwd::bridge {

/// Brings every record of one device's stored feed, such as a terminal's inbox, to the broker at
/// least once and in order. hwd's store is the queue: the relay holds one page of it at most, and
/// publishes one record at a time.
class FeedRelay {
 public:
  /// `save` is called when the device's place in `bookmarks` has moved.
  FeedRelay(const FleetLinks& links, std::string device, Bookmarks& bookmarks, Callback save);
  ~FeedRelay();

  /// Call it when `feed` is subscribed, and whenever the device may have been reopened.
  void resume(const KnownEvent& feed);
  /// Reads no more pages until resume().
  void suspend() { is_attached_ = false; }
  /// Takes an event of the feed, or `hwd.lost`.
  void hear(const Event& event);
  /// Does whatever is next, if anything can be done.
  void advance();

 private:
  struct Record {
    std::optional<std::int64_t> id;
    std::string time;
    /// The record as its event has it.
    std::string json;

    void fields(FieldList& f);
  };
  /// A record, or a report of a loss. An `id` is where the place moves when the broker has it.
  struct Outgoing : Record {
    bool is_report = false;
  };
  using PageReader = std::function<void(std::vector<Record> records, bool more)>;

  const FeedPlace* place() const;
  void move_past(const Record& record);
  void read_page(std::int64_t after, int limit, PageReader reader);
  void fetch();
  void check_for_new_store();
  std::optional<Outgoing> take_next();
  Outgoing start_over();
  Outgoing report_of(LossReport loss, std::optional<std::int64_t> last_id = {});
  void publish();
  void retry_later();

  const FleetLinks links_;
  const std::string device_;
  Bookmarks& bookmarks_;
  const Callback save_;
  KnownEvent feed_;
  FeedCursor<Record> cursor_;
  std::optional<Outgoing> outgoing_;
  bool is_attached_ = false;
  bool is_store_checked_ = false;
  bool is_store_new_ = false;
  bool is_store_failing_ = false;
  /// A page or an acknowledgement is awaited.
  bool is_busy_ = false;
  Backoff pauses_;
  log::Throttle warnings_;
  Timer retry_;
};

}  // namespace hwd::bridge
