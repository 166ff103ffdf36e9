#pragma once

#include <hwd/common.hpp>

#include <thread>

#include "client_lib/core/connection.hpp"
#include "client_lib/core/event_loop.hpp"
#include "client_lib/core/socket_pool.hpp"

namespace hwd::detail {

/// Makes `attempt` until it finds the daemon, if the options allow reconnecting, and else once.
void with_patience(const ClientOptions& options, Deadline deadline,
                   const std::function<void()>& attempt);
/// Makes a new connection, and waits for a daemon that is away if the options allow it.
std::shared_ptr<Connection> connect_patiently(const ClientOptions& options, Deadline deadline);

/// A connection that is made when first needed and, if the options allow, again after it ends.
class Link {
 public:
  /// `options` must outlive it.
  explicit Link(const ClientOptions& options) : options_(options) {}

  /// Connects now, without waiting for a daemon that is away.
  void connect(Deadline deadline);

  struct Reply {
    std::string result;
    std::shared_ptr<Connection> connection;
  };
  /// A request goes to a new connection only if none of it went to the old one.
  Reply call(std::string_view method, Writable params, Deadline deadline);

 private:
  std::shared_ptr<Connection> current(Deadline deadline);

  const ClientOptions& options_;
  std::mutex mutex_;
  std::shared_ptr<Connection> connection_;
};

/// What a Client and everything made from it share.
class Session {
 public:
  explicit Session(ClientOptions options);
  ~Session();

  /// Makes the shared connection now, and not with its first call.
  void connect() { link_.connect(deadline({})); }

  const ClientOptions& options() const { return options_; }
  Deadline deadline(Timeout timeout) const;
  /// This one adds the time for which the call lets the device `wait`.
  Deadline deadline(Timeout timeout, std::chrono::milliseconds wait) const;

  /// A call on the shared connection.
  std::string call(std::string_view method, Writable params, Deadline deadline);
  template <class Method>
  typename Method::Result ask(std::string_view device, const Method& params, Timeout timeout,
                              std::chrono::milliseconds wait = {}) {
    return detail::ask(*this, device, params, deadline(timeout, wait));
  }

  const std::shared_ptr<EventLoop>& loop() const { return loop_; }
  /// Starts the library's thread, if the options ask for one and it is not running.
  void start_delivery();

  /// See Client::share_connections().
  void share_connections() { shares_ = true; }
  /// Null unless connections are shared.
  std::shared_ptr<SocketPool> pool() const { return shares_ ? pool_ : nullptr; }

 private:
  const ClientOptions options_;
  Link link_{options_};
  const std::shared_ptr<EventLoop> loop_;
  const std::shared_ptr<SocketPool> pool_ = std::make_shared<SocketPool>(options_.socket, loop_);
  std::atomic<bool> shares_ = false;
  std::mutex mutex_;
  std::thread thread_;
};

}  // namespace hwd::detail
