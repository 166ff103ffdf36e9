#pragma once

#include "client_lib/core/connection.hpp"
#include "client_lib/core/event_loop.hpp"

namespace hwd::detail {

/// What a subscription or a claim needs of a connection that it shares with others.
struct Share {
  std::string device;
  /// The events that it subscribes to. If there are none, it hears all.
  std::vector<std::string> events;
  /// The daemon keeps one set of options for each event, so nobody else may hear these there.
  bool has_options = false;
  /// A claim has a tag, and a method that releases it.
  std::string release_method, tag;
};

/// Puts a client's subscriptions and claims on as few connections as they fit on.
class SocketPool : public std::enable_shared_from_this<SocketPool> {
 public:
  SocketPool(std::string path, std::shared_ptr<EventLoop> loop)
      : path_(std::move(path)), loop_(std::move(loop)) {}

  /// A share of a connection that the event loop reads. The caller subscribes and claims there.
  /// When the share ends, so do its claim and the subscriptions that no other share needs.
  std::shared_ptr<Connection> join(const Share& share, Deadline deadline);

 private:
  struct PooledSocket;
  struct Lease;

  /// Needs `mutex_`.
  std::shared_ptr<Connection> lease(std::shared_ptr<PooledSocket> pooled, const Share& share);
  void leave(const std::shared_ptr<PooledSocket>& pooled, const Share& share);

  const std::string path_;
  const std::shared_ptr<EventLoop> loop_;
  std::mutex mutex_;
  std::vector<std::shared_ptr<PooledSocket>> sockets_;
};

}  // namespace hwd::detail
