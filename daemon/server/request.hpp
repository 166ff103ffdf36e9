#pragma once

#include <memory>
#include <string>

#include "daemon/server/connection.hpp"
#include "daemon/server/holds.hpp"

namespace hwd::daemon {

/// Gathers the answers to a batch, and sends them when the last request has let go of it.
class Batch {
 public:
  explicit Batch(Connection& owner)
      : connection_(owner.weak_from_this()), charge_(owner.account(), 0) {}
  ~Batch();

  /// The text to append the next answer to.
  std::string& next_item();
  std::size_t size() const { return text_.size(); }

 private:
  std::weak_ptr<Connection> connection_;
  std::string text_;
  Charge charge_;
};

/// One request, from its arrival to its answer. It counts in its connection's `in_flight`. Only the
/// first answer counts, and if it dies unanswered the client gets `offline`. It is safe to use
/// after the client has left.
class Request : public std::enable_shared_from_this<Request> {
 public:
  /// `id` is JSON text, or empty for a notification. `batch` may be null.
  Request(Connection& connection, std::string id, std::size_t bytes, std::shared_ptr<Batch> batch);
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;
  ~Request();

  ConnectionId client() const { return client_; }
  const std::shared_ptr<const Credentials>& peer() const { return peer_; }
  const api::MethodInfo& method() const { return *method_; }
  /// Call it only until the handler returns, or while the request is a hold.
  Connection& connection() const { return *connection_.lock(); }

  /// Throws Error(`limit`) if it `waits`, and too many do.
  void accept_as(const api::MethodInfo& method);

  /// Counts it as waiting, for a method that waits only with some parameters. Throws the same.
  void count_as_waiting();

  void succeed(Writable result);
  void fail(const Error& error);
  /// False once it is answered or its connection has ended.
  bool is_awaited() const { return !connection_.expired(); }

  /// Enters it in the table of holds, until its answer or commit(). If the table ends it, it fails
  /// with the reason and `withdraw` follows, which may be empty and must not own the request. It
  /// needs its method's right, or `right` if that is more.
  void hold(Device& device, std::function<void(Ending)> withdraw = {}, bool is_revocable = false,
            Right right = Right::none);
  /// Its work has begun, and cannot be taken back.
  void commit() { hold_ = {}; }
  /// Whether the table ended it while its client was there to be told.
  bool is_withdrawn() const { return is_withdrawn_; }

  /// Counts memory that is held until the answer against the caller's user.
  void charge(std::size_t bytes) { charge_.set(charge_.bytes() + bytes); }
  /// Keeps something for as long as the request exists.
  void attach(std::shared_ptr<void> companion) { companion_ = std::move(companion); }

 private:
  template <class Append>
  void answer(Append append);

  std::weak_ptr<Connection> connection_;
  ConnectionId client_;
  std::shared_ptr<const Credentials> peer_;
  const api::MethodInfo* method_ = nullptr;
  std::string id_;
  std::size_t bytes_;
  /// The charge lasts even if the connection does not.
  Charge charge_;
  std::shared_ptr<Batch> batch_;
  std::shared_ptr<void> companion_;
  HoldTable::Guard hold_;
  bool is_waiting_ = false;
  bool is_withdrawn_ = false;
};

}  // namespace hwd::daemon
