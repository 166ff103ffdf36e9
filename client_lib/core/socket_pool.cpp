#include "client_lib/core/socket_pool.hpp"

#include <algorithm>

namespace hwd::detail {
namespace {

/// A device and an event, which is empty for all.
using Topic = std::pair<std::string, std::string>;

std::vector<Topic> topics_of(const Share& share) {
  if (share.events.empty()) return {{share.device, ""}};
  std::vector<Topic> topics;
  for (const std::string& event : share.events) topics.emplace_back(share.device, event);
  return topics;
}

bool is_meant_for(const Share& share, const Message& event) {
  if (event.device != share.device) return false;
  const bool is_claim = !share.tag.empty();
  if (event.event == api::revoked.name) {
    return is_claim || from_json<api::EndedHold>(event.body).what == api::HoldSort::subscription;
  }
  return !is_claim && (event.event == api::lost.name || share.events.empty() ||
                       std::ranges::count(share.events, event.event) > 0);
}

struct Tagged {
  std::string tag;

  void fields(FieldList& f) { f.required("tag", tag, "The claim's tag."); }
};

}  // namespace

/// A socket, the task that reads it, and what its shares hear.
struct SocketPool::PooledSocket final : EventLoop::Task {
  struct Use {
    std::size_t shares = 0;
    bool has_options = false;
  };

  PooledSocket(const std::string& path, Deadline deadline, EventLoop& reader)
      : socket(std::make_shared<SharedSocket>(path, deadline)), loop(reader) {}

  void run() override {
    socket->receive();
    if (socket->failure()) loop.ignore(socket->fd());
  }

  // Topics that overlap without being the same could not be unsubscribed one by one.
  bool has_room_for(const Share& share) const {
    std::size_t count = topics.size();
    for (const Topic& wanted : topics_of(share)) {
      count += !topics.contains(wanted);
      for (const auto& [topic, use] : topics) {
        if (topic.first != wanted.first) continue;
        const bool clashes = topic == wanted ? use.has_options || share.has_options
                                             : topic.second.empty() || wanted.second.empty();
        if (clashes) return false;
      }
    }
    return count <= limits::subscriptions && !socket->failure();
  }

  const std::shared_ptr<SharedSocket> socket;
  EventLoop& loop;
  std::map<Topic, Use> topics;
};

struct SocketPool::Lease {
  Lease(std::shared_ptr<SocketPool> owner, std::shared_ptr<PooledSocket> on, Share needs)
      : pool(std::move(owner)),
        pooled(std::move(on)),
        share(std::move(needs)),
        connection(pooled->socket, std::bind_front(is_meant_for, std::cref(share))) {}
  ~Lease() { pool->leave(pooled, share); }

  const std::shared_ptr<SocketPool> pool;
  const std::shared_ptr<PooledSocket> pooled;
  const Share share;
  Connection connection;
};

std::shared_ptr<Connection> SocketPool::join(const Share& share, Deadline deadline) {
  std::unique_lock lock(mutex_);
  for (const auto& pooled : sockets_) {
    if (!pooled->has_room_for(share)) continue;
    // The event loop may not have seen its end yet.
    pooled->socket->receive();
    if (!pooled->socket->failure()) return lease(pooled, share);
  }
  // It connects without the lock, so that each caller waits no longer than its own time-out.
  lock.unlock();
  auto fresh = std::make_shared<PooledSocket>(path_, deadline, *loop_);
  loop_->listen(fresh.get(), fresh->socket->fd());
  loop_->add(fresh);
  lock.lock();
  sockets_.push_back(fresh);
  return lease(std::move(fresh), share);
}

std::shared_ptr<Connection> SocketPool::lease(std::shared_ptr<PooledSocket> pooled,
                                              const Share& share) {
  for (const Topic& topic : topics_of(share)) {
    PooledSocket::Use& use = pooled->topics[topic];
    use = {use.shares + 1, share.has_options};
  }
  const auto held = std::make_shared<Lease>(shared_from_this(), std::move(pooled), share);
  return {held, &held->connection};
}

// These requests are made under the lock, so that they come before those of the next share.
void SocketPool::leave(const std::shared_ptr<PooledSocket>& pooled, const Share& share) {
  const std::lock_guard lock(mutex_);
  if (!share.tag.empty()) {
    const Tagged claim{share.tag};
    pooled->socket->post(share.release_method, api::OnDevice<const Tagged>{share.device, claim});
  }
  for (const Topic& topic : topics_of(share)) {
    if (--pooled->topics.at(topic).shares > 0) continue;
    pooled->topics.erase(topic);
    api::Unsubscribe request{{topic.first}};
    if (!topic.second.empty()) request.events = {topic.second};
    pooled->socket->post(api::Unsubscribe::info.name, request);
  }
  if (!pooled->topics.empty()) return;
  std::erase(sockets_, pooled);
  loop_->ignore(pooled->socket->fd());
  loop_->remove(pooled.get());
}

}  // namespace hwd::detail
