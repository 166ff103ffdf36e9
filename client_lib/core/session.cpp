#include "client_lib/core/session.hpp"

#include <csignal>
#include <cstdlib>

#include "protocol/core/rpc.hpp"

namespace hwd::detail {
namespace {

ClientOptions with_socket(ClientOptions options) {
  if (options.socket.empty()) {
    const char* given = secure_getenv("HWD_SOCKET");
    options.socket = given && *given ? given : rpc::default_socket;
  }
  return options;
}

/// A new thread inherits the mask, and the application's signals are not the library's to take.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace

void with_patience(const ClientOptions& options, Deadline deadline,
                   const std::function<void()>& attempt) {
  for (Backoff pauses = reconnection_pauses();;) {
    try {
      return attempt();
    } catch (const Error& error) {
      const bool away = error.name() == errors::disconnected;
      if (!options.reconnect || !away || Clock::now() >= deadline) throw;
    }
    std::this_thread::sleep_until(std::min(deadline, Clock::now() + pauses.next()));
  }
}

std::shared_ptr<Connection> connect_patiently(const ClientOptions& options, Deadline deadline) {
  std::shared_ptr<Connection> connection;
  with_patience(options, deadline,
                [&] { connection = std::make_shared<Connection>(options.socket, deadline); });
  return connection;
}

void Link::connect(Deadline deadline) {
  const std::lock_guard lock(mutex_);
  connection_ = std::make_shared<Connection>(options_.socket, deadline);
}

std::shared_ptr<Connection> Link::current(Deadline deadline) {
  const auto usable = [this] {
    return connection_ && !(options_.reconnect && connection_->failure());
  };
  std::unique_lock lock(mutex_);
  if (usable()) return connection_;
  // It connects without the lock, so that each caller waits no longer than its own time-out.
  lock.unlock();
  auto fresh = connect_patiently(options_, deadline);
  lock.lock();
  if (!usable()) connection_ = std::move(fresh);
  return connection_;
}

Link::Reply Link::call(std::string_view method, Writable params, Deadline deadline) {
  for (bool first = true;; first = false) {
    const auto connection = current(deadline);
    try {
      return {connection->call(method, params, deadline), connection};
    } catch (const NotSent& error) {
      if (!options_.reconnect || !first) throw Error(error.name(), error.what(), error.details());
    }
  }
}

Session::Session(ClientOptions options)
    : options_(with_socket(std::move(options))),
      loop_(std::make_shared<EventLoop>(options_.on_notice)) {}

Session::~Session() {
  loop_->stop();
  if (!thread_.joinable()) return;
  // A callback may drop the last reference.
  if (thread_.get_id() == std::this_thread::get_id()) {
    thread_.detach();
  } else {
    thread_.join();
  }
}

Deadline Session::deadline(Timeout timeout) const {
  return deadline_after(timeout.value_or(options_.timeout));
}

Deadline Session::deadline(Timeout timeout, std::chrono::milliseconds wait) const {
  return deadline(timeout) + (deadline_after(wait) - Clock::now());
}

std::string Session::call(std::string_view method, Writable params, Deadline deadline) {
  return link_.call(method, params, deadline).result;
}

void Session::start_delivery() {
  const std::lock_guard lock(mutex_);
  if (options_.delivery != Delivery::thread || thread_.joinable()) return;
  const SignalsBlocked blocked;
  try {
    thread_ = std::thread([loop = loop_] { loop->run(); });
  } catch (const std::system_error& error) {
    throw Error(errors::limit, std::string("cannot start a thread: ") + error.what());
  }
}

}  // namespace hwd::detail
