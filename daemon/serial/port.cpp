#include "daemon/serial/port.hpp"

#include <algorithm>
#include <utility>

#include "daemon/serial/controls.hpp"

namespace hwd::daemon {
namespace {

constexpr std::chrono::seconds time_to_drain{3};

bool any_turn(const Turn&) { return true; }

}  // namespace

SerialPort::SerialPort(Context& context, PortConfig config)
    : Device(context, config.driver.device, api::serial()),
      config_(std::move(config)),
      buffer_(config_.buffer_bytes),
      line_(context, config_.driver, config_.settings,
            {.opened = [this] { on_opened(); },
             .failed = [this](const std::string& reason) { on_failed(reason); },
             .received = std::bind_front(&SerialPort::on_input, this),
             .sent =
                 [this](std::string_view bytes) {
                   if (config_.echo)
                     echo_.sent(bytes, Clock::now(), line_.transmit_time(bytes.size()));
                 },
             .read_allowance = [this] { return receiver_.read_allowance(); },
             .present = [this] { set_online(); }}),
      receiver_(context.loop, line_, buffer_),
      transmitter_(
          context.loop, line_, config_.timing,
          {.idle = [this] { when_idle_ ? std::exchange(when_idle_, {})() : follow_demand(); },
           .stray =
               [this](std::string_view bytes) {
                 if (bus_) bus_->take_stray(bytes);
               }}),
      modem_(context.loop, line_.driver(),
             [this](const api::ModemInputs& lines) { emit(api::modem_changed, lines); }),
      lock_(*this, context, std::bind_front(&SerialPort::on_lock_ended, this)),
      mirrors_(std::bind_front(&SerialPort::make_mirror, this)),
      demand_timer_(context.loop),
      stop_timer_(context.loop) {
  if (config_.framing) bus_.emplace(context.loop, transmitter_, *config_.framing, config_.guard);
}

void SerialPort::start() {
  running_ = true;
  mirrors_.follow(config_.mirrors);
  config_.keep_open ? line_.open() : line_.stand_by();
  follow_demand();
}

void SerialPort::adjust(const PortConfig& config, Callback done) {
  if (config.buffer_bytes != buffer_.capacity()) buffer_.resize(config.buffer_bytes);
  const PortConfig before = std::exchange(config_, config);
  mirrors_.follow(config.mirrors);
  if (config.echo != before.echo) echo_.forget();
  if (config.keep_open != before.keep_open) {
    demand_timer_.cancel();
    opening_wanted_ = before.keep_open;
    if (config.keep_open && suspended_for_.empty()) line_.open();
  }
  follow_demand();
  config.settings == before.settings ? done() : change_line(done);
}

void SerialPort::change_line(const Callback& done) {
  // Its holder counts on the settings.
  lock_.end(Ending::reloaded);
  if (!line_.is_open()) return line_.reset(config_.settings, done);
  const auto action = [this](const Done& acted) {
    line_.reset(config_.settings, [acted] { acted(nullptr); });
  };
  const auto ended = [this, done](const Error* error, std::string_view) {
    // The config counts even if earlier bytes will not leave.
    error ? line_.reset(config_.settings, done) : done();
  };
  transmitter_.submit({.writer = own_writer, .action = action, .ended = ended});
}

void SerialPort::on_opened() {
  if (suspended_for_.empty()) set_online();
  modem_.look();
  transmitter_.resume();
}

void SerialPort::on_failed(const std::string& reason) {
  if (suspended_for_.empty()) set_offline(reason);
  const Error error = offline_error();
  if (const std::size_t unsent = transmitter_.queued_bytes()) {
    log_.warning(fmt::format("{} went offline with {} bytes unsent", name(), unsent));
  }
  drop_break();
  echo_.forget();
  transmitter_.cancel_if(any_turn, error);
  for (auto& [id, user] : users_) {
    if (user.cursor) user.cursor->interrupt(error);
  }
}

void SerialPort::on_input(std::string_view bytes) {
  const std::uint64_t collisions = echo_.collisions();
  if (config_.echo) bytes = echo_.strip(bytes);
  if (echo_.collisions() != collisions) {
    const Error error(
        errors::device_error,
        name() + " did not hear what it sent: a collision on the bus, or `echo` is wrong");
    log_.warning(error.what());
    transmitter_.fail_transaction(error);
  }
  if (bytes.empty()) return;
  receiver_.receive(bytes);
  transmitter_.receive(bytes);
}

bool SerialPort::is_wanted() const {
  return !users_.empty() || !data_events_.empty() || !transmitter_.idle() || mirrors_.in_use() ||
         has_subscribers(api::modem_changed.name);
}

void SerialPort::follow_demand() {
  if (config_.keep_open || !running_ || !suspended_for_.empty() || is_wanted() == opening_wanted_)
    return;
  demand_timer_.soon([this] {
    if (!is_wanted() && line_.is_open() && transmitter_.may_be_sending()) {
      return transmitter_.submit({.writer = own_writer, .drain = true});
    }
    opening_wanted_ = is_wanted();
    opening_wanted_ ? line_.open() : line_.stand_by();
  });
}

void SerialPort::stop(Stop how, Callback stopped) {
  running_ = false;
  demand_timer_.cancel();
  if (how == Stop::handover) {
    receiver_.stop();
    mirrors_.hand_over();
  }
  wind_down(how, stopped);
}

void SerialPort::wind_down(Stop how, const Callback& closed) {
  context().holds.end(Ending::reloaded, {.matches = [this](const HoldRecord& hold) {
                        return hold.sort == HoldSort::line_break && hold.is_on(*this);
                      }});
  transmitter_.cancel_if([](const Turn& turn) { return turn.is_transaction_call(); },
                         {errors::offline, name() + " is being closed"});
  if (!line_.is_open() && !opening_wanted_) return close_line(how, true, closed);

  // Accepted writes get their chance.
  stop_timer_.after(time_to_drain, [=, this] { close_line(how, false, closed); });
  when_idle_ = [=, this] { stop_timer_.soon([=, this] { close_line(how, true, closed); }); };
  transmitter_.lock_holder = own_writer;
  transmitter_.submit({.writer = own_writer, .drain = true});
}

void SerialPort::close_line(Stop how, bool drained, const Callback& closed) {
  const bool handover = how == Stop::handover;
  if (how == Stop::removed) line_.read_now();
  if (how == Stop::removed && !running_) {
    for (const auto& [id, events] : data_events_) events->conclude();
  }
  when_idle_ = nullptr;
  const std::size_t unsent = transmitter_.queued_bytes();
  transmitter_.cancel_if(any_turn, {errors::offline, name() + " was closed"});
  if (unsent > 0) log::warning("{} was closed with {} bytes unsent", name(), unsent);
  // Otherwise the kernel would hold close() for as long as flow control holds the bytes.
  if (!drained && !handover && line_.is_open()) {
    log::warning("{} was closed before its output had left; the rest is discarded", name());
    line_.driver().run(flush_kernel_output, {});
  }
  line_.close(handover, closed);
}

SerialPort::User& SerialPort::user_for(Connection& client) {
  const auto [entry, is_new] = users_.try_emplace(client.id());
  User& user = entry->second;
  if (!is_new) return user;
  const auto note = client.notes.extract(name());
  const auto* const gap = note ? std::any_cast<ReadCursor::Gap>(&note.mapped()) : nullptr;
  user.cursor = std::make_unique<ReadCursor>(context().loop, buffer_, gap);
  user.hold = hold_for_user(client, HoldSort::open);
  follow_demand();
  return user;
}

HoldTable::Guard SerialPort::hold_for_user(Connection& client, HoldSort sort) {
  const auto end = [this, &client](Ending why) {
    const User user = std::move(users_.extract(client.id()).mapped());
    raw_writers_.erase(client.id());
    if (user.asker) user.asker->forget();
    if (user.stream) user.stream->end(ending_error(why).what());
    if (user.cursor) {
      user.cursor->interrupt(ending_error(why));
      client.notes[name()] =
          ReadCursor::Gap{why, user.cursor->reader().lost() + user.cursor->reader().available()};
    }
    follow_demand();
  };
  return hold({.sort = sort, .client = client.id(), .peer = client.peer(), .end = end});
}

void SerialPort::on_lock_ended(ConnectionId client, Ending why) {
  if (running_) transmitter_.lock_holder = lock_.owner();
  const auto user = users_.find(client);
  if (user == users_.end() || !user->second.needs_lock) return;
  user->second.stream->end(fmt::format("its lock was {}", to_string(why)));
}

bool SerialPort::is_in_the_way(const HoldRecord& hold) const {
  if (hold.sort == HoldSort::line_break || hold.sort == HoldSort::suspension) return true;
  return lock_.owner() ? lock_.is_held_by(hold.client) : hold.client == transmitter_.asker();
}

std::optional<Error> SerialPort::obstacle_for(std::uint64_t writer) const {
  if (!running_) return Error(errors::offline, name() + " is being closed");
  if (!online()) return offline_error();
  return lock_.obstacle_for(writer);
}

void SerialPort::check_may_submit(const Connection& client) const {
  if (const std::optional<Error> obstacle = obstacle_for(client.id())) throw Error(*obstacle);
  if (client.account()->overdrawn()) throw overdrawn_error();
}

void SerialPort::submit(Request& request, Turn turn) {
  check_may_submit(request.connection());
  turn.request = request.shared_from_this();
  enqueue(request.connection(), std::move(turn));
}

void SerialPort::enqueue(Connection& client, Turn turn) {
  user_for(client);
  turn.writer = client.id();
  turn.charge = Charge(client.account(), 2 * sizeof(Turn) + turn.bytes.size());
  const bool asks = turn.is_transaction_call();
  if (asks) note_writer(turn.writer, false);
  const auto withdraw = [this, asks, request = turn.request.get()](Ending why) {
    if (why == Ending::revoked) {
      transmitter_.cancel_if([request](const Turn& each) { return each.request.get() == request; },
                             ending_error(why));
    } else if (asks || why != Ending::disconnected) {
      // Whoever writes and leaves expects that to be done.
      transmitter_.withdraw(request, ending_error(why));
    }
  };
  if (turn.request) turn.request->hold(*this, withdraw, asks);
  transmitter_.submit(std::move(turn));
}

void SerialPort::submit_in_time(Request& request, Turn turn,
                                std::optional<std::chrono::milliseconds> patience) {
  submit(request, std::move(turn));
  if (!patience || !request.is_awaited()) return;
  const auto timer = std::make_shared<Timer>(context().loop);
  request.attach(timer);
  timer->after(*patience, [this, patience, its = &request] {
    transmitter_.drop_waiting(
        [its](const Turn& each) { return each.request.get() == its; },
        {errors::timeout, fmt::format("its turn did not come within {} ms; nothing was written",
                                      patience->count())});
  });
}

void SerialPort::subscription_changed(Connection& client, std::string_view event,
                                      const EventOptions* options) {
  modem_.set_wanted(has_subscribers(api::modem_changed.name));
  if (event != api::serial_data.name) return follow_demand();
  if (!options) {
    data_events_.erase(client.id());
  } else if (auto& events = data_events_[client.id()]) {
    events->reshape(options->get<api::SerialEventOptions>());
  } else {
    events = std::make_shared<DataEvents>(context().loop, buffer_, name(), client,
                                          options->get<api::SerialEventOptions>());
  }
  follow_demand();
}

Counters SerialPort::counters() const {
  return {{"rx_bytes_total", line_.bytes_received()},
          {"tx_bytes_total", line_.bytes_sent()},
          {"lost_bytes_total", buffer_.total_lost()},
          {"collisions_total", echo_.collisions()},
          {"garbage_bytes_total", bus_ ? bus_->garbage_bytes() : 0},
          {"withheld_replies_total", bus_ ? bus_->withheld_replies() : 0},
          {"queued_bytes", transmitter_.queued_bytes()},
          {"readers", reader_count()}};
}

}  // namespace hwd::daemon
