#include "bridge/mqtt/feed_relay.hpp"

namespace hwd::bridge {
namespace {

constexpr int page_size = 20;
constexpr std::size_t most_unstored = 100;
/// The ids of a database that replaces a damaged one leap by more than this.
constexpr std::int64_t longest_true_gap = 1'000'000'000;

struct WantedPage {
  std::int64_t after = 0;
  int limit = 0;

  void fields(FieldList& f) {
    f.required("after", after, "Only records with a greater id.");
    f.required("limit", limit, "At most this many.");
  }
};

/// A record on a page lacks the `device` that its event has.
std::string with_device(const std::string& device, const JsonValue& record) {
  std::string text;
  JsonWriter out(text);
  out.begin_object().key("device").string(device);
  for (const JsonValue& member : record) out.copy_member(member);
  out.end_object().finish();
  return text;
}

}  // namespace

void FeedRelay::Record::fields(FieldList& f) {
  f.optional("id", id, "Absent if hwd could not store it.");
  if (!f.optional("received_at", time, "When it came.")) f.optional("time", time, "Its time.");
}

FeedRelay::FeedRelay(const FleetLinks& links, std::string device, Bookmarks& bookmarks,
                     Callback save)
    : links_(links),
      device_(std::move(device)),
      bookmarks_(bookmarks),
      save_(std::move(save)),
      cursor_(place() ? std::optional(place()->id) : std::nullopt, {.unstored = most_unstored}),
      pauses_(std::chrono::milliseconds(250), links.config.broker.longest_retry),
      retry_(links.loop) {}

FeedRelay::~FeedRelay() {
  std::int64_t count = outgoing_ && !outgoing_->id && !outgoing_->is_report;
  while (const auto step = cursor_.take_unstored()) {
    const auto* const dropped = std::get_if<DroppedRecords>(&*step);
    count += dropped ? dropped->count : 1;
  }
  if (count == 0) return;
  log::error(
      "[mqtt] {} messages of {} are lost: hwd could not store them, and the broker "
      "was not reached",
      count, device_);
}

const FeedPlace* FeedRelay::place() const {
  const auto found = bookmarks_.inboxes.find(device_);
  return found == bookmarks_.inboxes.end() ? nullptr : &found->second;
}

void FeedRelay::move_past(const Record& record) {
  FeedPlace& mine = bookmarks_.inboxes[device_];
  mine.id = record.id.value();
  mine.time = record.time;
  if (mine.oldest_id == 0 && !record.time.empty()) {
    mine.oldest_id = mine.id;
    mine.oldest_time = mine.time;
  }
  save_();
}

void FeedRelay::resume(const KnownEvent& feed) {
  feed_ = feed;
  is_attached_ = true;
  is_store_checked_ = false;
  cursor_.fall_behind();
  retry_.cancel();
  advance();
}

void FeedRelay::hear(const Event& event) {
  if (event.name == feed_.name) {
    Record record = from_json<Record>(event.json);
    record.json = event.json;
    cursor_.announce(std::move(record));
  } else {
    cursor_.fall_behind();
  }
  advance();
}

void FeedRelay::advance() {
  if (is_busy_ || retry_.pending()) return;
  if (!outgoing_) outgoing_ = take_next();
  if (outgoing_) return publish();
  if (!is_attached_) return;
  if (!std::exchange(is_store_checked_, true) && place()) return check_for_new_store();
  if (cursor_.needs_page()) fetch();
}

void FeedRelay::read_page(std::int64_t after, int limit, PageReader reader) {
  is_busy_ = true;
  const auto answered = [this, reader = std::move(reader)](const CallResult& reply) {
    is_busy_ = false;
    const Error* const error = reply.error();
    const bool was_failing = std::exchange(is_store_failing_, error != nullptr);
    if (error) {
      if (error->name() == errors::storage_error && !was_failing) {
        log::warning("[mqtt] cannot read the inbox of {}: {}", device_, error->what());
      }
      cursor_.fail_page(true);
      is_store_checked_ = false;
      return retry_later();
    }
    const JsonDocument result(reply.json());
    std::vector<Record> records;
    for (const JsonValue& listed : *result.root().find(feed_.role.list)) {
      records.push_back(from_json<Record>(listed));
      records.back().json = with_device(device_, listed);
    }
    reader(std::move(records), result.root().find("more")->text == "true");
    advance();
  };
  const WantedPage page{std::max<std::int64_t>(after, 0), limit};
  links_.board.channel_for(device_).call(feed_.role.listed_by,
                                         json_text(api::OnDevice<const WantedPage>{device_, page}),
                                         answered, forever);
}

void FeedRelay::fetch() {
  read_page(cursor_.begin_page(), page_size, [this](std::vector<Record> records, bool more) {
    // What left the store before the bridge first saw it is not reported as lost.
    if (!place()) move_past({records.empty() ? 0 : *records.front().id - 1});
    cursor_.end_page(std::move(records), more);
  });
}

// If somebody removed the database, ids have begun again, and the place would hide new records.
// Within one database the oldest id never falls, and an id keeps its time.
void FeedRelay::check_for_new_store() {
  read_page(0, 1, [this](const std::vector<Record>& at_start, bool) {
    if (at_start.empty()) return;
    const Record& oldest = at_start.front();
    FeedPlace& mine = bookmarks_.inboxes.at(device_);
    is_store_new_ = oldest.id < mine.oldest_id ||
                    (oldest.id == mine.oldest_id && oldest.time != mine.oldest_time);
    if (is_store_new_) return;
    mine.oldest_id = oldest.id.value();
    mine.oldest_time = oldest.time;
    save_();
    read_page(mine.id - 1, 1, [this, mine](const std::vector<Record>& at_place, bool) {
      is_store_new_ = !at_place.empty() && at_place.front().id == mine.id && !mine.time.empty() &&
                      at_place.front().time != mine.time;
    });
  });
}

std::optional<FeedRelay::Outgoing> FeedRelay::take_next() {
  auto step = cursor_.take();
  if (!step && is_store_new_) return start_over();
  if (!step && (!is_attached_ || is_store_failing_)) step = cursor_.take_unstored();
  if (!step) return std::nullopt;
  if (auto* const record = std::get_if<Record>(&*step)) return Outgoing{std::move(*record)};
  if (const auto* const dropped = std::get_if<DroppedRecords>(&*step)) {
    return report_of({.count = dropped->count, .reason = "hwd could not store them"});
  }
  if (std::holds_alternative<IdsRestarted>(*step)) return start_over();
  const auto [count, before] = std::get<MissingRecords>(*step);
  if (count > longest_true_gap) {
    return report_of({.before = before, .reason = "the inbox was damaged, and a new one was begun"},
                     before - 1);
  }
  return report_of(
      {.count = count, .before = before, .reason = "they left the inbox before their turn"},
      before - 1);
}

FeedRelay::Outgoing FeedRelay::start_over() {
  is_store_new_ = false;
  cursor_.move_to(0);
  bookmarks_.inboxes[device_] = {};
  save_();
  return report_of({.reason = "the inbox was replaced, and its ids have begun again"});
}

FeedRelay::Outgoing FeedRelay::report_of(LossReport loss, std::optional<std::int64_t> last_id) {
  loss.device = device_;
  loss.event = feed_.name;
  warnings_.warning(fmt::format("[mqtt] messages of {} not relayed: {}; {}", device_,
                                loss.count ? std::to_string(*loss.count) : "maybe some",
                                loss.reason));
  return {{.id = last_id, .json = json_text(loss)}, true};
}

void FeedRelay::publish() {
  if (!links_.broker.is_up()) return;
  is_busy_ = true;
  const std::string topic =
      links_.topics.event(device_, outgoing_->is_report ? api::lost.name : feed_.name);
  links_.broker.publish({topic, outgoing_->json}, [this](const Error* error) {
    is_busy_ = false;
    if (error && error->name() == errors::disconnected) return;
    if (error && error->name() == errors::too_long && !outgoing_->is_report) {
      // Otherwise it would hold up all later records for good.
      outgoing_->json = report_of({.count = 1, .reason = "it is too long for the broker"}).json;
      outgoing_->is_report = true;
    }
    if (error) return retry_later();
    pauses_.reset();
    if (outgoing_->id) move_past(*outgoing_);
    outgoing_.reset();
    advance();
  });
}

void FeedRelay::retry_later() {
  retry_.after(pauses_.next(), [this] { advance(); });
}

}  // namespace hwd::bridge
