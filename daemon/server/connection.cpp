#include "daemon/server/connection.hpp"

#include <sys/socket.h>

#include <utility>

#include "protocol/core/rpc.hpp"

namespace hwd::daemon {
namespace {

// This is how long one client's requests may keep the others waiting.
constexpr std::chrono::microseconds turn_time{150};
constexpr std::size_t socket_read_size = 64 << 10;
constexpr std::size_t max_bytes_in_flight = 4 * limits::line_bytes;
// A source that can wait stops here, which leaves the rest of the queue to those that cannot.
constexpr std::size_t room_mark = 64 << 10;
// This much output may still wait for a connection once its user is overdrawn.
constexpr std::size_t frugal_output = 8 << 10;
constexpr std::size_t idle_capacity = 4 << 10;

}  // namespace

Connection::Connection(Loop& loop, Owner& owner, UniqueFd socket, ConnectionId id, Credentials peer,
                       std::shared_ptr<Account> account)
    : owner_(owner),
      id_(id),
      peer_(std::make_shared<Credentials>(std::move(peer))),
      account_(std::move(account)),
      socket_(std::move(socket)),
      watch_(std::in_place, loop, socket_.get()),
      turn_timer_(loop),
      charge_(account_, 0),
      input_(limits::line_bytes) {}

void Connection::start(std::string user_name) {
  if (std::exchange(started_, true)) return;
  Credentials named = *peer_;
  named.user = std::move(user_name);
  peer_ = std::make_shared<Credentials>(std::move(named));
  watch_->when_hung_up([this] {
    hung_up_ = deaf_ = maybe_readable_ = true;
    take_turn();
  });
  schedule_turn();
}

void Connection::schedule_turn() {
  if (!in_turn_ && !turn_timer_.pending()) turn_timer_.soon([this] { take_turn(); });
}

void Connection::resume_input() {
  input_paused_ = false;
  take_turn();
}

void Connection::take_turn() {
  const auto keep_alive = shared_from_this();
  in_turn_ = true;
  const bool used_whole_turn = handle_input();
  const bool was_held_back = is_held_back();
  flush();
  in_turn_ = false;
  update_charge();

  if (is_finished()) {
    turn_timer_.cancel();
    watch_.reset();
    return owner_.connection_ended(*this);
  }
  if (is_detached()) return;
  if (queued_bytes() < output_limit() / 2) announce_losses();
  // They are called one at a time, so that a busy device that fills the room again goes behind the
  // others.
  for (std::size_t left = room_waiters_.size(); left > 0 && has_room(); --left) {
    const Callback waiter = std::move(room_waiters_.front().second);
    room_waiters_.erase(room_waiters_.begin());
    waiter();
  }
  if (used_whole_turn && !input_paused_) {
    pause_input();
    owner_.queue_for_turn(*this);
  }
  if (was_held_back && !is_held_back()) schedule_turn();
  if (maybe_readable_ || input_ended_) return;
  watch_->when_readable([this] {
    maybe_readable_ = true;
    take_turn();
  });
}

bool Connection::handle_input() {
  const Clock::time_point turn_end = Clock::now() + turn_time;
  while (!is_detached() && !disconnecting_ && !input_paused_ && take_step()) {
    owner_.step_taken(*this);
    if (Clock::now() >= turn_end) return true;
  }
  return false;
}

// Returns false if there is nothing to do for now.
bool Connection::take_step() {
  if (next_step_) {
    if (!next_step_()) next_step_ = nullptr;
    return true;
  }
  if (is_held_back()) return false;
  const auto line = input_.next();
  if (!line) return read_input();
  if (line->too_long) {
    refuse_line(limit_error(fmt::format("a line may be at most {} bytes long; this one was skipped",
                                        limits::line_bytes),
                            limits::line_bytes));
  } else {
    owner_.handle_line(*this, line->text);
  }
  return true;
}

bool Connection::read_input() {
  lines_ended_ = input_ended_;
  if (input_ended_ || !maybe_readable_) return false;
  update_charge();
  if (account()->overdrawn() && input_.memory() > socket_read_size) {
    input_.skip_line();
    refuse_line(overdrawn_error());
  }

  char buffer[socket_read_size];
  const ssize_t size = read(socket_.get(), buffer, sizeof buffer);
  // After a short read the socket is empty, so asking again would only waste a call.
  maybe_readable_ = size == sizeof buffer || hung_up_;
  if (size < 0 && (errno == EAGAIN || errno == EINTR)) return maybe_readable_ = false;
  if (size > 0) {
    input_.feed({buffer, static_cast<std::size_t>(size)});
  } else {
    input_.finish();
    input_ended_ = true;
  }
  return true;
}

bool Connection::is_held_back() const {
  // What a client sent before it left is bounded, and it expects that to be done.
  if (hung_up_) return false;
  return queued_bytes() >= output_limit() || in_flight.working >= limits::requests_in_flight ||
         in_flight.bytes >= max_bytes_in_flight;
}

bool Connection::is_finished() const {
  if (disconnecting_) return true;
  if (!lines_ended_ || is_detached()) return false;
  return deaf_ || (in_flight.waiting + in_flight.working == 0 && queued_bytes() == 0 &&
                   subscriptions.empty());
}

std::size_t Connection::output_limit() const {
  return account()->overdrawn() ? frugal_output : limits::queued_bytes;
}

void Connection::refuse_line(const Error& error) {
  rpc::append_error(output_, "null", error);
  end_line();
}

void Connection::send_event(const std::string& device, std::string_view name, Writable params) {
  if (queued_bytes() >= output_limit()) {
    ++lost_events_[device];
    return owner_.count_lost_event();
  }
  announce_losses();
  rpc::append_request(output_, "", name, params);
  end_line();
}

void Connection::announce_losses() {
  if (lost_events_.empty()) return;
  for (const auto& [device, count] : std::exchange(lost_events_, {})) {
    const api::LostEvents lost{count};
    rpc::append_request(output_, "", api::lost.name,
                        api::OnDevice<const api::LostEvents>{device, lost});
    end_line();
  }
}

void Connection::end_line() {
  output_ += '\n';
  if (deaf_ || is_detached()) output_.resize(output_sent_ = 0);
  update_charge();
  if (maybe_writable_) schedule_turn();
}

void Connection::flush() {
  if (queued_bytes() == 0 || is_detached()) return;
  if (maybe_writable_ && !deaf_) {
    const ssize_t size =
        send(socket_.get(), output_.data() + output_sent_, queued_bytes(), MSG_NOSIGNAL);
    if (size > 0) output_sent_ += size;
    deaf_ = size < 0 && errno != EAGAIN && errno != EINTR;
  }
  if (deaf_ || queued_bytes() == 0) {
    output_.resize(output_sent_ = 0);
    // A busy connection keeps its buffer for the next burst.
    if (output_.capacity() > idle_capacity && room_waiters_.empty()) output_.shrink_to_fit();
    return;
  }
  if (output_sent_ > queued_bytes()) output_.erase(0, std::exchange(output_sent_, 0));
  maybe_writable_ = false;
  watch_->when_writable([this] {
    maybe_writable_ = true;
    take_turn();
  });
}

void Connection::update_charge() { charge_.set(input_.memory() + output_.capacity()); }

bool Connection::has_room() const {
  return !deaf_ && !is_detached() && queued_bytes() < std::min(room_mark, output_limit());
}

void Connection::when_room(const std::string& device, Callback callback) {
  std::erase_if(room_waiters_, [&device](const auto& waiter) { return waiter.first == device; });
  room_waiters_.emplace_back(device, std::move(callback));
  if (has_room()) schedule_turn();
}

bool Connection::can_detach() const {
  return !in_batch && in_flight.waiting + in_flight.working == 1;
}

Connection::RawSocket Connection::detach() {
  watch_.reset();
  RawSocket raw{socket_.get(), output_.substr(output_sent_), input_.take_rest()};
  output_.resize(output_sent_ = 0);
  output_.shrink_to_fit();
  return raw;
}

void Connection::disconnect() {
  disconnecting_ = true;
  // A new turn is needed even inside a turn, which may already have looked at the flag.
  turn_timer_.soon([this] { take_turn(); });
}

}  // namespace hwd::daemon
