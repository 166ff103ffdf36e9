#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <vector>

#include "client_lib/core/request_table.hpp"

namespace hwd::detail {

/// The connection had ended before any of the request left, so it is safe to send on another.
class NotSent : public Error {
 public:
  explicit NotSent(const Error& cause) : Error(cause) {}
};

/// What one user of a socket has yet to take from it. The socket's lock guards it.
struct Mailbox {
  /// Says which events are its own. If it is empty, all are.
  std::function<bool(const Message&)> wants;
  /// It is false while the events that arrive were meant for an earlier user of the socket.
  bool takes_events = true;
  std::deque<Message> messages;
  std::function<void()> wake;
  std::uint64_t revocations = 0;
};

/// A socket to the daemon on which any thread may make a call and wait for it. It has no thread of
/// its own: one waiting caller at a time reads for all, so a lone caller pays for no thread switch.
class SharedSocket {
 public:
  SharedSocket(const std::string& path, Deadline deadline);

  int fd() const { return socket_.fd(); }

  /// Returns the result. Throws the daemon's Error, `timeout` or `disconnected`. After a time-out
  /// the daemon is asked to drop the request, unless it has begun.
  std::string call(std::string_view method, Writable params, Deadline deadline,
                   bool takes_over = false);
  /// Gives up the socket, after a call that took it over.
  UniqueFd release() { return socket_.release(); }
  /// Sends a request without waiting, and returns its id. `on_reply` runs under the socket's lock.
  std::uint64_t post(std::string_view method, Writable params,
                     RequestTable::Receiver on_reply = {});
  /// Reads some of what has arrived, without waiting. `taker` needs no waking.
  void receive(const Mailbox* taker = nullptr);
  /// Why it ended, once it has.
  std::optional<Error> failure() const;

 private:
  friend class Connection;

  // These need `mutex_`.
  void poll_for_all(std::unique_lock<std::mutex>& lock);
  void distribute(Message&& news);
  void wake_all(const Mailbox* but);

  DaemonSocket socket_;
  /// Wakes the polling caller when another thread has changed what it waits for.
  const UniqueFd nudge_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  bool is_polled_ = false;
  RequestTable requests_;
  std::vector<Mailbox*> mailboxes_;
};

/// A connection as its user sees it: a socket of its own, or a share of one.
class Connection {
 public:
  Connection(const std::string& path, Deadline deadline);
  /// Makes a share, which gets the events that it `wants` from now on. Another reads the socket.
  Connection(std::shared_ptr<SharedSocket> socket, std::function<bool(const Message&)> wants);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  bool is_share() const { return mailbox_->wants != nullptr; }
  int fd() const { return socket_->fd(); }

  std::string call(std::string_view method, Writable params, Deadline deadline) {
    return socket_->call(method, params, deadline);
  }
  /// The reply will come from take().
  std::uint64_t post(std::string_view method, Writable params);

  /// With `by_taker` nobody is woken for this connection, because take() comes next anyway.
  void receive(bool by_taker = false) { socket_->receive(by_taker ? mailbox_.get() : nullptr); }
  /// The next event, or reply to post(), that has been read.
  std::optional<Message> take();
  /// `wake` is called, under the socket's lock, when another has read something for take(), and
  /// when the socket ends.
  void on_mail(std::function<void()> wake);

  std::optional<Error> failure() const { return socket_->failure(); }
  /// How many `hwd.revoked` events have been read, taken or not.
  std::uint64_t revocations() const;

 private:
  const std::shared_ptr<SharedSocket> socket_;
  const std::shared_ptr<Mailbox> mailbox_ = std::make_shared<Mailbox>();
};

/// Calls `action` with a method's name and its parameters, `device` among them if it takes one.
template <class Method>
auto with_request(std::string_view device, const Method& params, auto action) {
  if constexpr (Method::info.is_on_device()) {
    return action(Method::info.name, api::OnDevice<const Method>{device, params});
  } else {
    return action(Method::info.name, params);
  }
}

/// Makes a typed call through anything that has Connection's call().
template <class Method>
typename Method::Result ask(auto& through, std::string_view device, const Method& params,
                            Deadline deadline) {
  return with_request(device, params, [&](std::string_view method, Writable all) {
    return from_json<typename Method::Result>(through.call(method, all, deadline));
  });
}

/// Waits for the daemon to answer anything, and throws if it does not. A daemon that is stopped or
/// stuck carries out what lies in its socket when it wakes, however late, so this goes before a
/// `method` that must not happen after its time-out.
void require_answer(auto& through, std::string_view method, Deadline deadline) try {
  ask(through, {}, api::GetInfo(), deadline);
} catch (const Error& error) {
  if (error.name() != errors::timeout) throw;
  throw Error(errors::timeout,
              "the daemon did not answer in time, so " + std::string(method) + " was not sent");
}

}  // namespace hwd::detail
