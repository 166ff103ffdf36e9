#include "bridge/mqtt/device_publisher.hpp"

#include "protocol/beidou/api.hpp"

namespace hwd::bridge {
namespace {

/// For what changes with no event, such as a port's settings.
constexpr std::chrono::seconds refresh_interval{60};

struct PublisherOptions {
  std::string as;
  bool lines = false;
  std::chrono::milliseconds fix_interval;

  void fields(FieldList& f) {
    f.required("as", as, "The form of a port's bytes.");
    f.optional("lines", lines, "One event for each line.");
    f.required("interval_ms", fix_interval, "Between fixes.");
  }
};

/// These cost hwd work, and are not needed to notice a new state.
bool is_traffic(std::string_view event) {
  return event == "serial.data" || event == "serial.modem" || event == api::fix_made.name ||
         event == api::frame_arrived.name;
}

bool is_state_of_input(const std::string& json) {
  const JsonDocument state(json);
  const JsonValue* const direction = state.root().find("direction");
  return direction && direction->text == "input";
}

}  // namespace

DevicePublisher::DevicePublisher(const FleetLinks& links, std::string device, Bookmarks& bookmarks,
                                 Callback save_bookmarks)
    : links_(links),
      device_(std::move(device)),
      inbox_(links, device_, bookmarks, std::move(save_bookmarks)),
      next_refresh_(links.loop),
      counter_pause_(links.loop),
      next_loss_report_(links.loop) {}

void DevicePublisher::board_changed() try {
  const std::string& kind = links_.board.kind_of(device_);
  if (kind != kind_) subscribe(kind);
  kind == "beidou" ? inbox_.resume() : inbox_.suspend();
  refresh();
} catch (const Error& error) {
  go_missing(error);
}

void DevicePublisher::subscribe(const std::string& kind) {
  const MqttConfig& config = links_.config;
  api::Subscribe<PublisherOptions> request{
      {device_, {std::string(api::device_state.name)}},
      {config.serial_as, config.serial_lines, config.fix_interval}};
  for (const std::string& event : links_.board.events()) {
    if (!event.starts_with(kind + '.') || (is_traffic(event) && !config.publishes(event))) continue;
    request.events.push_back(event);
  }
  kind_ = kind;
  links_.board.channel().call(
      request.info.name, json_text(request),
      [this](const CallResult& reply) {
        reply.error() ? go_missing(*reply.error()) : absence_.clear();
      },
      forever);
}

void DevicePublisher::go_missing(const Error& error) {
  kind_.clear();
  inbox_.suspend();
  next_refresh_.cancel();
  if (error.name() == errors::disconnected) {
    return show(json_text(api::DeviceState{false, "the bridge cannot reach hwd"}));
  }
  if (std::exchange(absence_, error.what()) != error.what()) {
    log::warning("[mqtt] {} is not published: {}", device_, absence_);
  }
  show(json_text(api::DeviceState{false, absence_}));
}

void DevicePublisher::broker_connected() {
  published_state_.clear();
  // A device that is there may have changed since it was last read.
  if (!kind_.empty()) state_.clear();
  publish_state();
  refresh();
  report_loss();
  inbox_.advance();
}

void DevicePublisher::refresh() {
  is_stale_ = true;
  if (is_reading_ || kind_.empty() || !links_.broker.is_up()) return;
  is_stale_ = false;
  const std::string method = links_.board.method_of(kind_, {"get", "status"});
  if (links_.board.right_for(method) != api::Right::read) return show("{}");
  next_refresh_.after(std::max(refresh_interval, links_.config.counter_interval),
                      [this] { refresh(); });
  is_reading_ = true;
  const auto answered = [this](const CallResult& reply) {
    is_reading_ = false;
    if (const Error* error = reply.error()) {
      if (!kind_.empty()) show(json_text(api::DeviceState{false, error->what()}));
    } else if (!kind_.empty()) {
      is_input_ = kind_ == "gpio" && is_state_of_input(reply.json());
      show(reply.json());
    }
    if (is_stale_) refresh();
  };
  Nothing no_params;
  links_.board.channel().call(method, json_text(api::OnDevice<Nothing>{device_, no_params}),
                              answered);
}

void DevicePublisher::show(std::string state) {
  state_ = std::move(state);
  publish_state();
}

void DevicePublisher::publish_state() {
  if (is_publishing_ || !links_.broker.is_up() || state_.empty() || state_ == published_state_) {
    return;
  }
  is_publishing_ = true;
  published_state_ = state_;
  links_.broker.publish({links_.topics.state(device_), state_, true}, [this](const Error* error) {
    is_publishing_ = false;
    // The next refresh tries again.
    if (error) return published_state_.clear();
    publish_state();
  });
}

void DevicePublisher::hear(const Event& event) {
  if (event.name == api::revoked.name) {
    if (from_json<api::EndedHold>(event.json).what == api::HoldSort::subscription) kind_.clear();
    return;
  }
  if (event.name == api::lost.name) {
    lost_ += static_cast<std::int64_t>(from_json<api::LostEvents>(event.json).count);
    inbox_.hear(event);
    report_loss();
    return refresh();
  }
  if (event.name == api::message_arrived.name) return inbox_.hear(event);
  const bool is_thinned = is_input_ && links_.config.counter_interval.count() > 0;
  if (event.name == "gpio.changed" && is_thinned) return thin(event);
  pass_on(event);
  // A port's state has its counters, which are not worth a message for each few bytes.
  if (event.name == "serial.data") return thin({});
  if (event.name != api::fix_made.name && event.name != api::frame_arrived.name) refresh();
}

void DevicePublisher::thin(const Event& event) {
  if (counter_pause_.pending()) {
    held_ = event;
    return;
  }
  if (!event.name.empty()) pass_on(event);
  refresh();
  counter_pause_.after(std::max(links_.config.counter_interval, std::chrono::seconds(1)), [this] {
    if (const auto latest = std::exchange(held_, std::nullopt)) thin(*latest);
  });
}

void DevicePublisher::pass_on(const Event& event) {
  if (!links_.config.publishes(event.name)) return;
  if (!links_.broker.is_up() || links_.broker.is_congested()) {
    ++lost_;
    return report_loss();
  }
  links_.broker.publish({links_.topics.event(device_, event.name), event.json},
                        [this](const Error* error) {
                          if (error) ++lost_;
                          report_loss();
                        });
}

void DevicePublisher::report_loss() {
  if (lost_ == 0 || !links_.broker.is_up() || next_loss_report_.pending()) return;
  next_loss_report_.after(std::chrono::seconds(1), [this] { report_loss(); });
  if (links_.broker.is_congested(2)) return;
  const LossReport loss{.device = device_,
                        .count = std::exchange(lost_, 0),
                        .reason = "the broker was out of reach, or did not take them"};
  links_.broker.publish({links_.topics.event(device_, api::lost.name), json_text(loss)},
                        [this, count = *loss.count](const Error* error) {
                          if (error && error->name() == errors::disconnected) lost_ += count;
                        });
}

}  // namespace hwd::bridge
