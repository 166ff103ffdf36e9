#pragma once

#include <deque>
#include <map>
#include <memory>
#include <string>

#include "daemon/server/dispatcher.hpp"
#include "daemon/server/envelope.hpp"
#include "runtime/worker.hpp"

namespace hwd::daemon {

/// The connections: admits them, leads their requests to the dispatcher, and ends what they held.
class Server final : private Connection::Owner {
 public:
  using Connections = std::map<ConnectionId, std::shared_ptr<Connection>>;

  Server(Context& context, Registry& registry, std::function<void(const ReloadReply&)> on_reload);

  /// Serves a new socket, or tells it which limit it met and closes it.
  void admit(UniqueFd socket);
  void set_admins(Principals admins) { core_.admins = std::move(admins); }
  /// Sends what the sockets take now.
  void flush();

  const Connections& connections() const { return connections_; }
  /// The users that hold anything.
  std::map<uid_t, std::shared_ptr<Account>> accounts() const;
  Counters counters() const;
  std::size_t connection_limit() const;
  std::size_t connection_limit_per_user() const;

 private:
  void handle_line(Connection& connection, std::string_view line) override;
  void step_taken(Connection& connection) override;
  void queue_for_turn(Connection& connection) override;
  void connection_ended(Connection& connection) override;
  void count_lost_event() override { ++lost_events_; }

  void give_next_turn();
  std::shared_ptr<Account> account_of(uid_t uid);
  void check_room(const Credentials& peer, const Account& account) const;
  void start_when_named(Connection& connection);
  void start_unnamed();
  /// Subscriptions follow the new devices and the new rights.
  void follow_registry(const std::vector<Device*>& devices);

  Context& context_;
  Registry& registry_;
  CoreMethods core_;
  Dispatcher dispatcher_;
  RequestHandler handler_;

  Connections connections_;
  ConnectionId last_id_ = 0;
  std::map<uid_t, std::weak_ptr<Account>> accounts_;
  std::size_t descriptor_limit_;

  /// The connections that have more to do. Only one gets a turn in each round of the loop, so that
  /// a timer does not wait for all of them.
  std::deque<ConnectionId> busy_;
  Timer turn_timer_;
  Worker parser_;

  /// A name is empty while it is unknown.
  std::map<uid_t, std::string> user_names_;
  std::size_t names_awaited_ = 0;
  std::vector<ConnectionId> unnamed_;
  Timer naming_timer_;
  Worker naming_worker_;

  std::uint64_t refused_ = 0;
  std::uint64_t lost_events_ = 0;
  log::Throttle refusal_log_;
};

}  // namespace hwd::daemon
