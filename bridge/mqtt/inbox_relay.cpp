#include "bridge/mqtt/inbox_relay.hpp"

#include "protocol/beidou/api.hpp"

namespace hwd::bridge {
namespace {

constexpr int page_size = 20;
constexpr std::size_t most_unstored = 100;
/// The ids of a database that replaces a damaged one leap by more than this.
constexpr std::int64_t longest_true_gap = 1'000'000'000;

/// A page's message as its event has it.
std::string with_device(const std::string& device, const JsonValue& message) {
  std::string text;
  JsonWriter out(text);
  out.begin_object().key("device").string(device);
  for (const JsonValue& member : message) out.copy_member(member);
  out.end_object().finish();
  return text;
}

std::optional<InboxPlace> first_of(const JsonValue& messages) {
  if (messages.size == 0) return std::nullopt;
  return from_json<InboxPlace>(*messages.begin());
}

}  // namespace

InboxRelay::InboxRelay(const FleetLinks& links, std::string device, Bookmarks& bookmarks,
                       Callback save)
    : links_(links),
      device_(std::move(device)),
      bookmarks_(bookmarks),
      save_(std::move(save)),
      retry_(links.loop) {}

InboxRelay::~InboxRelay() {
  const auto is_unstored = [](const Parcel& each) { return !each.place && !each.is_report; };
  const auto count =
      std::ssize(unstored_) + unstored_lost_ + std::ranges::count_if(outgoing_, is_unstored);
  if (count == 0) return;
  log::error(
      "[mqtt] {} messages of {} are lost: hwd could not store them, and the broker "
      "was not reached",
      count, device_);
}

const InboxPlace* InboxRelay::place() const {
  const auto found = bookmarks_.inboxes.find(device_);
  return found == bookmarks_.inboxes.end() ? nullptr : &found->second;
}

void InboxRelay::move_to(InboxPlace place) {
  bookmarks_.inboxes[device_] = std::move(place);
  save_();
}

void InboxRelay::resume() {
  is_attached_ = is_behind_ = true;
  is_checked_ = false;
  announced_ = {};
  retry_.cancel();
  advance();
}

void InboxRelay::hear(const Event& event) {
  is_behind_ = true;
  if (event.name == api::message_arrived.name) {
    if (const JsonDocument message(event.json); message.root().find("id")) {
      announced_ = from_json<InboxPlace>(message.root());
      // A message is announced before any page has it, so its id can only be ahead.
      if (place() && announced_.id <= place()->id) is_renumbered_ = true;
    } else if (unstored_.size() < most_unstored) {
      unstored_.push_back(event.json);
    } else {
      ++unstored_lost_;
    }
  }
  advance();
}

void InboxRelay::advance() {
  if (is_busy_ || retry_.pending()) return;
  if (outgoing_.empty() && is_renumbered_) start_over();
  if (outgoing_.empty() && is_attached_) {
    if (!is_checked_ && place()) return check_place();
    if (is_behind_) return fetch();
  }
  if (outgoing_.empty()) queue_unstored();
  if (!outgoing_.empty() && links_.broker.is_up()) publish_first();
}

void InboxRelay::read(std::int64_t after, int limit, Reader reader) {
  is_busy_ = true;
  const api::ListInbox page{{std::max<std::int64_t>(after, 0), limit}};
  const auto answered = [this, reader = std::move(reader)](const CallResult& reply) {
    is_busy_ = false;
    if (const Error* error = reply.error()) {
      if (error->name() == errors::storage_error && !std::exchange(told_of_failure_, true)) {
        log::warning("[mqtt] cannot read the inbox of {}: {}", device_, error->what());
      }
      is_behind_ = true;
      is_checked_ = false;
      queue_unstored();
      return retry_later();
    }
    told_of_failure_ = false;
    const JsonDocument result(reply.json());
    reader(*result.root().find("messages"), result.root().find("more")->text == "true");
    advance();
  };
  links_.board.channel().call(page.info.name,
                              json_text(api::OnDevice<const api::ListInbox>{device_, page}),
                              answered, forever);
}

// If somebody removed the database, ids have begun again, and the place would hide new messages.
void InboxRelay::check_place() {
  is_checked_ = true;
  const InboxPlace mine = *place();
  if (mine.received_at.empty()) return advance();
  read(mine.id - 1, 1, [this, mine](const JsonValue& at_place, bool) {
    if (const auto found = first_of(at_place); found && found->id == mine.id) {
      is_renumbered_ |= found->received_at != mine.received_at;
      return;
    }
    read(0, 1, [this, mine](const JsonValue& at_start, bool) {
      const auto oldest = first_of(at_start);
      is_renumbered_ |= oldest && oldest->id < mine.id && oldest->received_at > mine.received_at;
    });
  });
}

void InboxRelay::start_over() {
  is_renumbered_ = false;
  is_behind_ = true;
  move_to({});
  report({.reason = "the inbox was replaced, and its ids have begun again"});
}

void InboxRelay::fetch() {
  is_behind_ = false;
  read(place() ? place()->id : 0, page_size,
       [this, due = announced_](const JsonValue& messages, bool more) {
         is_behind_ = is_behind_ || more;
         // What left the inbox before the bridge first saw it is no loss of the bridge's.
         if (!place()) move_to({messages.size > 0 ? first_of(messages)->id - 1 : 0});
         std::int64_t last = place()->id;
         if (messages.size == 0 && due.id > last) {
           report_gap(last, due.id + 1);
           outgoing_.back().place = due;
         }
         for (const JsonValue& message : messages) {
           const auto next = from_json<InboxPlace>(message);
           report_gap(std::exchange(last, next.id), next.id);
           outgoing_.push_back({{links_.topics.event(device_, api::message_arrived.name),
                                 with_device(device_, message)},
                                next});
         }
       });
}

void InboxRelay::report_gap(std::int64_t last, std::int64_t next) {
  const std::int64_t count = next - last - 1;
  if (count > longest_true_gap) {
    report({.before = next, .reason = "the inbox was damaged, and a new one was begun"});
  } else if (count > 0) {
    report({.count = count, .before = next, .reason = "they left the inbox before their turn"});
  }
}

InboxRelay::Parcel InboxRelay::report_of(LossReport loss) {
  loss.device = device_;
  loss.event = api::message_arrived.name;
  warnings_.warning(fmt::format("[mqtt] messages of {} not relayed: {}; {}", device_,
                                loss.count ? std::to_string(*loss.count) : "maybe some",
                                loss.reason));
  return {.message = {links_.topics.event(device_, api::lost.name), json_text(loss)},
          .is_report = true};
}

void InboxRelay::queue_unstored() {
  for (const std::string& message : std::exchange(unstored_, {})) {
    outgoing_.push_back({{links_.topics.event(device_, api::message_arrived.name), message}});
  }
  if (unstored_lost_ == 0) return;
  report({.count = std::exchange(unstored_lost_, 0), .reason = "hwd could not store them"});
}

void InboxRelay::publish_first() {
  is_busy_ = true;
  links_.broker.publish(outgoing_.front().message, [this](const Error* error) {
    is_busy_ = false;
    if (error && error->name() == errors::disconnected) return;
    Parcel& first = outgoing_.front();
    if (error && error->name() == errors::too_long && !first.is_report) {
      // It would hold up all others for good.
      Parcel notice = report_of({.count = 1, .reason = "it is too long for the broker"});
      notice.place = first.place;
      first = notice;
    }
    if (error) return retry_later();
    pause_ = {};
    if (first.place) move_to(*first.place);
    outgoing_.pop_front();
    advance();
  });
}

void InboxRelay::retry_later() {
  pause_ = std::clamp<Clock::duration>(pause_ * 2, std::chrono::milliseconds(250),
                                       links_.config.broker.longest_retry);
  retry_.after(pause_, [this] { advance(); });
}

}  // namespace hwd::bridge
