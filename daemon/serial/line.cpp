#include "daemon/serial/line.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "daemon/serial/controls.hpp"
#include "daemon/serial/settings.hpp"
#include "protocol/core/text.hpp"

namespace hwd::daemon {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t read_size = 64 << 10;
// A tty hands over at most 4095 bytes at a time; a read this large means that more is waiting.
constexpr ssize_t full_read = 2048;
// Well within the time that a port with no room has output for.
constexpr auto longest_pause_for_room = 8ms;

bool would_block() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

LineRequest read_line_settings(Section& section, std::uint32_t default_baud) {
  const auto given = section.read<LineRequest>("");
  const auto format = section.text("format");
  return section.blaming("format", [&] {
    return LineRequest{default_baud, 8, Parity::none, 1, Flow::none}.with(
        with_format(given, format));
  });
}

std::vector<std::string> adjustable_line_keys(std::vector<std::string> more) {
  more.insert(more.end(), {"baud", "format", "data_bits", "parity", "stop_bits", "flow", "pty"});
  return more;
}

DriverConfig plan_line_driver(Section& section, Planner& planner, const std::string& driver) {
  DriverConfig config = planner.driver(section, "serial", driver);
  if (const auto path = config.options.find("path"); path != config.options.end()) {
    planner.reserve_path(section, "path", path->second);
  }
  return config;
}

Line::Line(Context& context, DriverConfig driver, const LineRequest& request, Hooks hooks)
    : loop_(context.loop),
      hooks_(std::move(hooks)),
      request_(request),
      settings_(request.completed()),
      driver_(context, std::move(driver),
              {.prepare = [this] { return prepare(); },
               .opened = [this] { on_opened(); },
               .failed = [this](const std::string& reason) { on_failed(reason); },
               .present = hooks_.present}),
      poll_timer_(context.loop) {}

void Line::open() {
  wanted_ = true;
  driver_.open();
  // A close that still waited for a job has just been called off.
  if (driver_.is_open() && !is_open()) poll_timer_.soon([this] { on_opened(); });
}

void Line::close(bool handover, Callback closed) {
  wanted_ = false;
  let_go("it was closed");
  driver_.close(handover, std::move(closed));
  end_attempt();
}

void Line::stand_by() {
  wanted_ = false;
  let_go("it was closed");
  driver_.stand_by();
  end_attempt();
}

Driver::Opening Line::prepare() {
  opened_ = std::make_shared<Opened>(Opened{request_});
  return {.then = [opened = opened_](Instance& instance) {
    opened->settings = apply_settings(instance, opened->request);
    opened->input_delay = read_input_delay(instance);
    opened->room = read_output_room(instance);
    opened->fd = instance.module().serial->data_fd(instance.device());
    instance.check(opened->fd);
  }};
}

void Line::on_opened() {
  if (!wanted_ || !driver_.is_open()) return;
  if (opened_->request != request_) return driver_.fail("its settings changed while it was opened");
  try {
    watch_.emplace(loop_, opened_->fd);
  } catch (const std::system_error& error) {
    return driver_.fail(error.what());
  }
  settings_ = opened_->settings;
  watch_->when_readable([this] { read_now(); });
  hooks_.opened();
  end_attempt();
}

void Line::on_failed(const std::string& reason) {
  watch_.reset();
  hooks_.failed(reason);
  let_go(reason);
  end_attempt();
}

void Line::end_attempt() {
  for (const Callback& waiter : std::exchange(on_tried_, {})) waiter();
}

void Line::let_go(const std::string& reason) {
  watch_.reset();
  end_output({errors::offline, fmt::format("{} is offline: {}", driver_.config().device, reason)});
}

void Line::read_now() {
  if (!is_open()) return;
  const std::size_t allowed =
      std::min(hooks_.read_allowance ? hooks_.read_allowance() : read_size, read_size);
  if (allowed == 0) return;

  char buffer[read_size];
  std::size_t filled = 0;
  ssize_t size = 0;
  do {
    size = read(opened_->fd, buffer + filled, allowed - filled);
    filled += std::max<ssize_t>(size, 0);
  } while (size >= full_read && filled < allowed);

  if (filled == 0 && (size == 0 || !would_block())) {
    // A pty's slave gives EIO where a real port gives end of file.
    return driver_.fail(size == 0 || errno == EIO ? "the port hung up; was it unplugged?"
                                                  : "cannot read the port: " + error_text(errno));
  }
  bytes_received_ += filled;
  try {
    if (filled > 0) hooks_.received({buffer, filled});
  } catch (const std::exception& error) {
    return driver_.fail(fmt::format("its input could not be handled: {}", error.what()));
  }
  if (is_open()) watch_->when_readable([this] { read_now(); });
}

void Line::write(std::string bytes, Done done) {
  add_output({std::move(bytes), false, std::move(done)});
}

void Line::drain(Done done) { add_output({{}, true, std::move(done)}); }

void Line::add_output(Output output) {
  bytes_queued_ += output.bytes.size();
  output_.push_back(std::move(output));
  if (!is_open()) return let_go("it is not open");
  if (output_.size() == 1) send_output();
}

void Line::send_output() {
  if (std::exchange(sending_, true)) return;
  while (!output_.empty() && !polling_ && is_open()) {
    if (output_.front().is_drain) {
      polling_ = true;
      poll_drain();
    } else if (send_first_write()) {
      finish_first_output(nullptr);
    } else {
      break;
    }
  }
  sending_ = false;
}

bool Line::send_first_write() {
  const std::string_view rest = std::string_view(output_.front().bytes).substr(first_sent_);
  const std::size_t offered = std::min(rest.size(), opened_->room.value_or(rest.size()));
  // A write is split only where the kernel has enough of it to keep the wire busy meanwhile.
  if (!std::exchange(room_is_fresh_, false) && offered < rest.size()) {
    poll_room(1ms);
    return false;
  }
  const ssize_t size = rest.empty() ? 0 : ::write(opened_->fd, rest.data(), offered);
  if (size < 0 && !would_block()) {
    driver_.fail("cannot write to the port: " + error_text(errno));
    return false;
  }
  const auto sent = static_cast<std::size_t>(std::max<ssize_t>(size, 0));
  if (hooks_.sent) hooks_.sent(rest.substr(0, sent));
  first_sent_ += sent;
  bytes_sent_ += sent;
  bytes_queued_ -= sent;
  progress_ += sent;
  if (opened_->room) *opened_->room -= sent;
  if (sent < rest.size()) watch_->when_writable([this] { send_output(); });
  return sent == rest.size();
}

void Line::poll_room(Clock::duration pause) {
  polling_ = true;
  const auto answered = [this, pause, number = poll_number_](const Error* error,
                                                             std::optional<std::size_t> room) {
    if (number != poll_number_) return;
    if (error) return driver_.fail(error->what());
    opened_->room = room;
    if (room == 0U) {
      const auto longer = std::min<Clock::duration>(2 * pause, longest_pause_for_room);
      return poll_timer_.after(pause, [this, longer] { poll_room(longer); });
    }
    polling_ = false;
    room_is_fresh_ = true;
    send_output();
  };
  driver_.ask(read_output_room, answered);
}

// tcdrain() could hold the device's thread for good while CTS is low, so this asks and waits.
void Line::poll_drain() {
  driver_.ask(read_unsent, [this, number = poll_number_](const Error* error, std::uint32_t unsent) {
    if (number != poll_number_) return;
    const bool moved = std::exchange(last_unsent_, unsent) != unsent;
    if (moved) ++progress_;
    if (!error && unsent > 0) {
      const Clock::duration shortest = moved ? 1ms : 20ms;
      return poll_timer_.after(std::clamp<Clock::duration>(transmit_time(unsent), shortest, 250ms),
                               [this] { poll_drain(); });
    }
    polling_ = false;
    finish_first_output(error);
    send_output();
  });
}

void Line::finish_first_output(const Error* error) {
  const Done done = std::move(output_.front().done);
  output_.pop_front();
  first_sent_ = 0;
  if (done) done(error);
}

std::size_t Line::discard_output() {
  const std::size_t spared = bytes_queued_;
  end_output({errors::cancelled, "the port's output was flushed"});
  return spared;
}

void Line::end_output(const Error& error) {
  ++poll_number_;
  polling_ = false;
  poll_timer_.cancel();
  first_sent_ = bytes_queued_ = 0;
  for (const Output& output : std::exchange(output_, {})) {
    if (output.done) output.done(&error);
  }
}

void Line::configure(const LineRequest& change, Done done) {
  const LineRequest wanted = request_.with(change);
  const auto change_it = [before = settings_, wanted](Instance& instance) {
    return change_settings(instance, before, wanted);
  };
  driver_.ask(change_it, [this, wanted, done = std::move(done)](const Error* error,
                                                                const LineSettings& taken) {
    if (!error) {
      opened_->request = request_ = wanted;
      opened_->settings = settings_ = taken;
      // It was granted at the old rate.
      if (opened_->room) opened_->room = 0;
    }
    if (done) done(error);
  });
}

void Line::reset(const LineRequest& request, Callback done) {
  request_ = request_.with(request);
  if (is_open()) {
    return configure({}, [this, done = std::move(done)](const Error* error) {
      if (error) driver_.fail(error->what());
      done();
    });
  }
  settings_ = request_.completed();
  when_tried(std::move(done));
}

void Line::when_tried(Callback callback) {
  if (!wanted_ || is_open()) return callback();
  on_tried_.push_back(std::move(callback));
  driver_.retry();
}

Clock::duration Line::transmit_time(std::size_t bytes) const {
  const std::uint64_t bits_each =
      1 + *settings_.data_bits + (settings_.parity != Parity::none ? 1 : 0) + *settings_.stop_bits;
  return std::chrono::microseconds(bytes * bits_each * 1'000'000 / *settings_.baud);
}

}  // namespace hwd::daemon
