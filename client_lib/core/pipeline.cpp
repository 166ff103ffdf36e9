#include "client_lib/core/pipeline.hpp"

namespace hwd::detail {
namespace {

// Callbacks' calls go out in batches of this, so that the daemon works while the rest are made.
constexpr std::size_t calls_worth_a_send = 32;

}  // namespace

Pipeline::Pipeline(EventLoop& loop, const ClientOptions& options)
    : loop_(loop),
      path_(options.socket),
      reconnects_(options.reconnect),
      requests_(std::bind_front(&Pipeline::hear, this)) {}

std::uint64_t Pipeline::call(std::string_view method, Writable params, Done done, Deadline deadline,
                             bool takes_over) {
  const std::lock_guard lock(mutex_);
  if (closed_) return 0;
  auto on_reply = [this, takes_over, done = std::move(done)](Message&& reply) mutable {
    if (!reply.error) pauses_.reset();
    UniqueFd socket = takes_over && !reply.error ? take_socket().release() : UniqueFd();
    due_.push_back({std::move(reply), std::exchange(done, {}), std::move(socket)});
  };
  const std::uint64_t id = requests_.add(method, params, deadline, std::move(on_reply), takes_over);
  ++pending_;
  advance();
  return id;
}

void Pipeline::refuse(const Error& error, Done done) {
  const std::lock_guard lock(mutex_);
  if (closed_) return;
  ++pending_;
  due_.push_back({{.error = error}, std::move(done)});
  advance();
}

void Pipeline::cancel(std::uint64_t id) {
  const std::lock_guard lock(mutex_);
  requests_.cancel(id);
  advance();
}

void Pipeline::on_event(std::function<void(const Event&)> callback) {
  auto other = std::make_shared<const decltype(callback)>(std::move(callback));
  const std::lock_guard lock(mutex_);
  on_event_.swap(other);
}

void Pipeline::on_disconnect(std::function<void(const Error&)> callback) {
  auto other = std::make_shared<const decltype(callback)>(std::move(callback));
  const std::lock_guard lock(mutex_);
  on_disconnect_.swap(other);
}

void Pipeline::close() {
  const std::lock_guard gate(gate_);
  std::unique_lock lock(mutex_);
  if (std::exchange(closed_, true)) return;
  requests_.transmit();
  requests_.fail({errors::cancelled, "the channel is closed"});
  // These are destroyed after the unlocking.
  const auto callbacks =
      std::tuple(std::exchange(due_, {}), std::move(on_event_), std::move(on_disconnect_));
  pending_ = 0;
  lock.unlock();
  loop_.remove(this);
}

void Pipeline::run() {
  const std::lock_guard gate(gate_);
  const auto end_run = [this] {
    const std::lock_guard lock(mutex_);
    running_ = false;
    advance();
  };
  std::size_t count = 0;
  {
    const std::lock_guard lock(mutex_);
    running_ = true;
    // It reads once in each run, so that a busy device starves no other. A call is not late,
    // though, if its reply lies unread.
    const bool is_late = requests_.next_deadline() <= Clock::now();
    for (int reads = is_late ? 128 : 1; reads > 0 && requests_.receive();) --reads;
    requests_.expire(absence_);
    // This gives the daemon work while the callbacks run.
    requests_.transmit();
    count = due_.size();
  }
  try {
    while (count-- > 0 && deliver_next()) continue;
  } catch (...) {
    end_run();
    throw;
  }
  end_run();
}

bool Pipeline::deliver_next() {
  std::unique_lock lock(mutex_);
  if (due_.empty()) return false;
  Due due = std::move(due_.front());
  due_.pop_front();
  Message& message = due.message;
  if (due.done) {
    --pending_;
    lock.unlock();
    due.done(std::move(message), std::move(due.socket));
  } else if (!message.event.empty()) {
    const auto callback = on_event_;
    lock.unlock();
    if (callback && *callback) {
      (*callback)({std::move(message.event), std::move(message.device), std::move(message.body)});
    }
  } else {
    // Any earlier, a call that relies on the old connection's lock could go to a new connection.
    if (reconnects_) requests_.reopen();
    const auto callback = on_disconnect_;
    lock.unlock();
    if (callback && *callback) (*callback)(*message.error);
  }
  return true;
}

void Pipeline::advance() {
  const bool has_batch = requests_.unsent_count() >= calls_worth_a_send;
  if (running_ && has_batch && !requests_.needs_room()) requests_.transmit();
  if (closed_ || running_) return;
  const auto needs_socket = [this] { return !requests_.is_attached() && requests_.unsent_count(); };
  if (needs_socket() && Clock::now() >= next_try_) connect();
  requests_.transmit();
  if (std::exchange(listens_for_room_, requests_.needs_room()) != requests_.needs_room()) {
    loop_.listen_for_room(this, socket_.fd(), listens_for_room_);
  }

  Deadline next = requests_.next_deadline();
  if (needs_socket()) next = std::min(next, next_try_);
  if (!due_.empty()) next = Deadline();
  loop_.reschedule(this, next == Deadline::max() ? std::nullopt : std::optional(next));
}

void Pipeline::connect() try {
  DaemonSocket socket(path_, Clock::now());
  loop_.listen(this, socket.fd());
  requests_.attach(socket.fd());
  socket_ = std::move(socket);
  absence_.reset();
} catch (const Error& error) {
  if (!reconnects_ || error.name() != errors::disconnected) return requests_.fail(error);
  absence_ = error;
  next_try_ = Clock::now() + pauses_.next();
}

DaemonSocket Pipeline::take_socket() {
  if (socket_.fd() >= 0) loop_.ignore(socket_.fd());
  listens_for_room_ = false;
  return std::move(socket_);
}

void Pipeline::hear(Message&& news) {
  if (news.error) {
    take_socket();
    // A daemon that accepts and then refuses is not asked again without a pause.
    next_try_ = Clock::now() + pauses_.next();
  }
  due_.push_back({std::move(news)});
}

}  // namespace hwd::detail
