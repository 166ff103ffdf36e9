#pragma once

#include "client_lib/core/event_loop.hpp"
#include "client_lib/core/request_table.hpp"

namespace hwd::detail {

/// What is behind a Channel, whose header states the contracts: a table of requests that the event
/// loop serves, and the callbacks that are due.
class Pipeline final : public EventLoop::Task {
 public:
  /// `socket` is the connection, after a call that took it over.
  using Done = std::function<void(Message&& reply, UniqueFd socket)>;

  /// `loop` must last until close().
  Pipeline(EventLoop& loop, const ClientOptions& options);

  /// Returns the id for cancel().
  std::uint64_t call(std::string_view method, Writable params, Done done, Deadline deadline,
                     bool takes_over = false);
  /// Fails a call without sending it.
  void refuse(const Error& error, Done done);
  void cancel(std::uint64_t id);
  void on_event(std::function<void(const Event&)> callback);
  void on_disconnect(std::function<void(const Error&)> callback);
  std::size_t pending() const { return pending_; }
  void close();

  void run() override;

 private:
  /// A callback to run: a call's if there is `done`, else an event's, else the disconnection's.
  struct Due {
    Message message;
    Done done;
    UniqueFd socket;
  };

  bool deliver_next();

  // These need `mutex_`.
  void advance();
  void connect();
  DaemonSocket take_socket();
  void hear(Message&& news);

  EventLoop& loop_;
  const std::string path_;
  const bool reconnects_;
  std::atomic<std::size_t> pending_ = 0;

  /// It is held while callbacks run, and is recursive because one may close the channel.
  std::recursive_mutex gate_;
  /// It is never held while the application's code runs, its destructors included.
  std::mutex mutex_;
  bool closed_ = false;
  /// Calls that are made during a run go out together.
  bool running_ = false;
  std::shared_ptr<const std::function<void(const Event&)>> on_event_;
  std::shared_ptr<const std::function<void(const Error&)>> on_disconnect_;
  std::deque<Due> due_;

  DaemonSocket socket_;
  RequestTable requests_;
  bool listens_for_room_ = false;
  /// Why the last try to connect failed.
  std::optional<Error> absence_;
  Backoff pauses_ = reconnection_pauses();
  Deadline next_try_;
};

}  // namespace hwd::detail
