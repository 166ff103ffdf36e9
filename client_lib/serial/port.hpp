#pragma once

#include "client_lib/serial/lock_watch.hpp"

namespace hwd::detail {

/// One client of a port: a connection of its own, and the lock on it.
class Port {
 public:
  Port(std::shared_ptr<Session> owner, std::string device)
      : session(std::move(owner)), name(std::move(device)), link_(session->options()) {}

  template <class Method>
  typename Method::Result ask(const Method& params, Timeout timeout,
                              std::chrono::milliseconds wait = {}) {
    return detail::ask(*this, name, params, session->deadline(timeout, wait));
  }

  /// ask() for a setting, which the lock of the handle's own stream does not keep out.
  template <class Method>
  typename Method::Result control(const Method& params, Timeout timeout,
                                  std::chrono::milliseconds wait = {}) {
    const Deadline deadline = session->deadline(timeout, wait);
    const auto guest = join_streams_lock(deadline);
    return guest ? detail::ask(*guest, name, params, deadline)
                 : detail::ask(*this, name, params, deadline);
  }

  std::string call(std::string_view method, Writable params, Deadline deadline);
  /// `self` is this port, which the Lock keeps alive.
  Lock lock(const std::shared_ptr<Port>& self, std::optional<std::chrono::milliseconds> wait,
            Timeout timeout);
  std::shared_ptr<LockWatch> current_lock();
  void set_stream_token(std::string token);

  /// Its share in the lock of HWD_LOCK, if any, has to be asked for again.
  std::atomic<bool> must_join = true;
  /// The connection was replaced since this was last cleared.
  std::atomic<bool> interrupted = false;
  const std::shared_ptr<Session> session;
  const std::string name;

 private:
  void join_inherited_lock(Deadline deadline);
  /// Null unless a stream of this handle holds the lock.
  std::shared_ptr<Connection> join_streams_lock(Deadline deadline);
  Link::Reply call_shared(std::string_view method, Writable params, Deadline deadline);
  void set_lock(std::shared_ptr<LockWatch> watch);

  Link link_;
  std::mutex mutex_;
  std::shared_ptr<Connection> last_used_;
  std::shared_ptr<LockWatch> lock_;
  std::string stream_token_;
  /// It is true from the moment at which the lock is asked for.
  std::atomic<bool> lock_taken_ = false;
};

}  // namespace hwd::detail
