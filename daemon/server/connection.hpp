#pragma once

#include <any>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "daemon/server/account.hpp"
#include "daemon/server/credentials.hpp"
#include "daemon/server/subscriptions.hpp"
#include "protocol/core/line_splitter.hpp"
#include "protocol/core/unique_fd.hpp"
#include "runtime/loop.hpp"

namespace hwd::daemon {

/// One client's socket: lines in, lines out, and the flow control that keeps it from costing the
/// others anything. It reads in short turns, and not at all while the client is behind. A
/// device may keep a reference for as long as the client has a hold on it, and none of these
/// functions calls back into a device before it returns.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;
    virtual void handle_line(Connection& connection, std::string_view line) = 0;
    /// Follows each step in which requests may have been handled.
    virtual void step_taken(Connection& connection) = 0;
    /// The connection has used up its turn. It reads on when the owner calls resume_input().
    virtual void queue_for_turn(Connection& connection) = 0;
    /// This is the last call. The owner lets go of the connection.
    virtual void connection_ended(Connection& connection) = 0;
    virtual void count_lost_event() = 0;
  };

  /// The requests that are not yet answered.
  struct InFlight {
    /// `waiting` ones wait for a device to speak, and `working` ones end by themselves.
    std::size_t waiting = 0;
    std::size_t working = 0;
    std::size_t bytes = 0;
  };

  /// Throws std::system_error.
  Connection(Loop& loop, Owner& owner, UniqueFd socket, ConnectionId id, Credentials peer,
             std::shared_ptr<Account> account);

  ConnectionId id() const { return id_; }
  const std::shared_ptr<const Credentials>& peer() const { return peer_; }
  const std::shared_ptr<Account>& account() const { return account_; }

  /// Begins to read. A second call does nothing.
  void start(std::string user_name);

  /// Leaves the rest of the present line to `step`, which is called until it returns false. No
  /// later line is read before that.
  void continue_line(std::function<bool()> step) { next_step_ = std::move(step); }
  /// Between these two, nothing is read and no step is taken. Output goes on.
  void pause_input() { input_paused_ = true; }
  void resume_input();

  /// Queues the line that `append` adds to a string.
  void send_line(const auto& append) {
    append(output_);
    end_line();
  }
  /// Answers a line in which no request can be made out.
  void refuse_line(const Error& error);
  /// Sends what the socket takes now.
  void flush();
  std::size_t queued_bytes() const { return output_.size() - output_sent_; }
  bool is_detached() const { return !watch_; }

  InFlight in_flight;
  /// Call it after lowering `in_flight`.
  void request_ended() { schedule_turn(); }
  bool in_batch = false;
  Subscriptions subscriptions;

  /// Queues an event, or counts it for `hwd.lost` if the client is too far behind.
  template <class T>
  void send_event(const std::string& device, const api::EventInfo<T>& event, const T& params) {
    send_event(device, event.name, api::OnDevice<const T>{device, params});
  }
  /// Does the same for `params` that have `device` already.
  void send_event(const std::string& device, std::string_view name, Writable params);
  /// Tells a source that can wait whether an event sent now is sure to be queued.
  bool has_room() const;
  /// Calls back once, unless the client leaves first or the same device asks again.
  void when_room(const std::string& device, Callback callback);

  /// What a device wants to remember of this client after its holds have ended, by the device's
  /// name. It outlasts a reload, so it may be of another kind's type.
  std::map<std::string, std::any> notes;

  /// The socket, still owned by the connection, and the bytes that were in its two buffers.
  struct RawSocket {
    int fd;
    std::string unsent;
    std::string unread;
  };
  /// Whether the request being handled is the only one unanswered, and is not in a batch.
  bool can_detach() const;
  /// Ends JSON on this connection. The caller does its I/O from now on, until disconnect().
  RawSocket detach();
  void disconnect();

 private:
  void schedule_turn();
  void take_turn();
  bool handle_input();
  bool take_step();
  bool read_input();
  bool is_held_back() const;
  bool is_finished() const;
  std::size_t output_limit() const;
  void end_line();
  void announce_losses();
  void update_charge();

  Owner& owner_;
  ConnectionId id_;
  std::shared_ptr<const Credentials> peer_;
  std::shared_ptr<Account> account_;
  UniqueFd socket_;
  std::optional<FdWatch> watch_;
  Timer turn_timer_;
  Charge charge_;

  LineSplitter input_;
  std::function<bool()> next_step_;
  std::string output_;
  std::size_t output_sent_ = 0;
  std::map<std::string, std::uint64_t> lost_events_;
  std::vector<std::pair<std::string, Callback>> room_waiters_;

  bool started_ = false;
  bool in_turn_ = false;
  bool input_paused_ = false;
  bool maybe_readable_ = true;
  bool maybe_writable_ = true;
  bool input_ended_ = false;
  /// The input has ended, and every line of it has been handled.
  bool lines_ended_ = false;
  /// The client takes no more output.
  bool deaf_ = false;
  bool hung_up_ = false;
  bool disconnecting_ = false;
};

}  // namespace hwd::daemon
