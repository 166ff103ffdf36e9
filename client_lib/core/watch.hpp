#pragma once

#include "client_lib/core/session.hpp"
#include "protocol/core/json.hpp"

namespace hwd::detail {

/// Something that the daemon keeps for one connection: a subscription, a claim or a lock. The
/// event loop runs it, so it never waits: it reads the connection, notices its end, and makes a new
/// one with back-off. A subclass says what to ask for there.
///
/// A subclass sets itself up with plain calls, and is then handed to start().
class Watch : public EventLoop::Task, public std::enable_shared_from_this<Watch> {
 public:
  /// Hands it to the session's event loop.
  void start(Session& session, std::shared_ptr<Connection> connection);
  /// See Hold::release().
  virtual void release(Deadline deadline);
  virtual bool active() const { return active_; }

  void run() final;

 protected:
  /// `loss` is the notice that tells of its end.
  Watch(const Session& session, std::string device, Notice::Kind loss);

  /// What it needs of a connection that it shares. Without that it has one of its own.
  virtual std::optional<Share> share() const { return std::nullopt; }
  /// Makes its first connection, and waits for a daemon that is away if the options say so.
  std::shared_ptr<Connection> connect(const Session& session, Deadline deadline) const;

  // These are called with `gate_` held.

  /// Asks for it again on a new connection, with post(), and ends with restored().
  virtual void restore() = 0;
  virtual void on_event(const std::string& name, const std::string& params) = 0;
  /// Does one piece of its own pending work, before more is read. Returns whether there was any.
  virtual bool work() { return false; }
  /// Gives it up and waits for the daemon, where closing the connection is not enough.
  virtual void let_go(Connection& /*connection*/, Deadline /*deadline*/) {}

  using Then = std::function<void(const std::string& result)>;
  using Otherwise = std::function<void(const Error& refusal)>;
  /// Sends a request. Without `otherwise`, a refusal that can pass starts over, and any other ends
  /// the watch.
  void post(std::string_view method, Writable params, Then then, Otherwise otherwise = {});
  /// Sends a request to its device, and gives `then` the typed result.
  template <class Method>
  void post(const Method& params, auto then, Otherwise otherwise = {}) {
    const auto read = [then](const std::string& result) {
      then(from_json<typename Method::Result>(result));
    };
    with_request(device_, params, [&](std::string_view method, Writable all) {
      post(method, all, read, otherwise);
    });
  }
  /// Handles all that has arrived, without waiting for the event loop.
  void catch_up();
  void restored();
  /// Ends it for good, and tells the application.
  void lose(const std::string& why);
  /// Ends it for the reason that the parameters of `hwd.revoked` give.
  void lose_as_told(const std::string& event);

  const std::string& device() const { return device_; }
  EventLoop& loop() const { return loop_; }
  bool restores() const { return restores_; }
  bool may_share() const { return pool_ != nullptr; }
  /// Null while the daemon is away. Needs `gate_`.
  const std::shared_ptr<Connection>& connection() const { return connection_; }

  /// It is held while the watch runs, and is recursive because a callback may release the watch.
  std::recursive_mutex gate_;

 private:
  bool step(bool first);
  void handle(const Message& message);
  std::shared_ptr<Connection> new_connection(Deadline deadline) const;
  void attach(std::shared_ptr<Connection> connection);
  void detach();
  void reconnect();
  void on_failure(const Error& error);

  EventLoop& loop_;
  const std::string socket_;
  const std::shared_ptr<SocketPool> pool_;
  const std::string device_;
  const Notice::Kind loss_;
  const bool restores_;

  std::atomic<bool> active_ = true;
  std::shared_ptr<Connection> connection_;
  std::map<std::uint64_t, std::pair<Then, Otherwise>> continuations_;
  Backoff pauses_ = reconnection_pauses();
};

/// The least subscription that makes a connection hear `hwd.revoked`.
api::Subscribe<> least_subscription(const std::string& device);
/// Makes that subscription, if the caller has the right to.
void hear_revocations(Connection& connection, const std::string& device, Deadline deadline);

/// A subscription: `hwd.subscribe` with fixed parameters.
class SubscriptionWatch : public Watch {
 public:
  using Callback = std::function<void(const std::string& name, const std::string& params)>;
  SubscriptionWatch(const Session& session, Json params, Callback callback);

  /// Subscribes, and starts.
  Subscription open(const std::shared_ptr<Session>& session, Timeout timeout);

 protected:
  /// The plain calls that come before start().
  virtual void set_up(Connection& connection, Deadline deadline);
  std::optional<Share> share() const override;
  void restore() override;
  void on_event(const std::string& name, const std::string& params) override;

  JsonText request() const { return {dump_json(params_)}; }

  Json params_;

 private:
  Callback callback_;
};

/// Subscribes to one event of one device.
template <class Params, class Options = Nothing>
Subscription subscribe_to(const std::shared_ptr<Session>& session, const std::string& device,
                          const api::EventInfo<Params>& event, auto callback, Timeout timeout,
                          const Options& options = {}) {
  const auto filter = [wanted = event.name, callback = std::move(callback)](
                          const std::string& name, const std::string& params) {
    if (name == wanted) callback(from_json<Params>(params));
  };
  const api::Subscribe<Options> request{{device, {std::string(event.name)}}, options};
  return std::make_shared<SubscriptionWatch>(*session, json_tree(request), filter)
      ->open(session, timeout);
}

}  // namespace hwd::detail
