#pragma once

#include <hwd/error.hpp>

#include <functional>
#include <map>
#include <optional>
#include <set>

#include "client_lib/core/socket.hpp"
#include "protocol/core/api.hpp"
#include "protocol/core/line_splitter.hpp"

namespace hwd::detail {

/// A reply, an event, or the news that the connection has failed.
struct Message {
  /// It is 0 unless this is a reply.
  std::uint64_t id = 0;
  std::string event;
  std::string device;
  /// The result, or the event's parameters, as JSON.
  std::string body;
  std::optional<Error> error;
  /// The request failed before any of it had left.
  bool was_not_sent = false;
};

/// The requests of one connection to the daemon, each from its making to its reply. Every call of
/// the library goes through such a table, whether its caller waits or not.
///
/// It sends only as many requests as the daemon reads without a pause, so that a withdrawal is
/// never stuck behind them; the others wait here. It never waits and has no lock: its owner polls
/// the socket, keeps the time, and calls transmit(), receive() and expire().
class RequestTable {
 public:
  /// It is called from inside the table, so it may only put the message somewhere.
  using Receiver = std::function<void(Message&&)>;

  /// `on_news` gets the events, and the failure of the connection.
  explicit RequestTable(Receiver on_news) : on_news_(std::move(on_news)) {}

  /// Requests wait until there is a socket, which stays the owner's.
  void attach(int socket) { socket_ = socket; }
  bool is_attached() const { return socket_ >= 0; }

  /// Returns the request's id. `on_reply` gets the reply, or the reason why there is none, exactly
  /// once. After a request that `takes_over` has succeeded, the socket carries raw bytes.
  std::uint64_t add(std::string_view method, Writable params, Deadline deadline, Receiver on_reply,
                    bool takes_over = false);
  /// Withdraws a request. One that has been sent still gets the daemon's reply.
  void cancel(std::uint64_t id);

  void transmit();
  /// Reads some of what has arrived, and returns whether there was anything.
  bool receive();
  /// Withdraws the requests whose time is up, and fails those that the daemon does not give back.
  /// Those that were never sent fail with `absence`, if it is given.
  void expire(const std::optional<Error>& absence = {});

  std::size_t unsent_count() const { return unsent_.size(); }
  /// Whether the owner is to call transmit() when the socket is writable.
  bool needs_room() const { return needs_room_; }
  bool is_half_sent(std::uint64_t id) const { return half_sent_ == id; }
  /// When expire() has work next.
  Deadline next_deadline() const;

  /// Fails every request, lets go of the socket, and tells `on_news`.
  void fail(const Error& error);
  /// Why it ended, once it has.
  const std::optional<Error>& failure() const { return failure_; }
  /// Takes requests again, for another socket.
  void reopen() { failure_.reset(); }

 private:
  struct Entry {
    std::string method;
    /// It is emptied when it is sent.
    std::string line;
    std::size_t size = 0;
    Deadline deadline;
    Receiver on_reply;
    bool takes_over = false;
    bool is_withdrawn = false;
    /// Its time is up, and `deadline` is now the end of the wait for the withdrawal.
    bool is_overdue = false;
  };
  using Entries = std::map<std::uint64_t, Entry>;

  std::string sendable_lines() const;
  void note_sent(std::size_t size);
  bool is_being_taken_over() const;
  void route(Message message);
  void finish(std::uint64_t id, Entry& entry, Message reply);
  void drop_unsent(Entries::iterator entry, const Error& error);
  void end(const Error& error);

  const Receiver on_news_;
  int socket_ = -1;
  std::optional<Error> failure_;

  std::uint64_t last_id_ = 0;
  Entries unsent_, sent_;
  std::size_t unsent_bytes_ = 0, sent_bytes_ = 0;
  std::set<std::pair<Deadline, std::uint64_t>> deadlines_;

  /// The daemon never holds more than this for a user, so none of its lines can be longer.
  LineSplitter input_{limits::bytes_per_user};
  /// What goes before any further request: the rest of the request `half_sent_`, and withdrawals.
  std::string output_;
  std::uint64_t half_sent_ = 0;
  bool needs_room_ = false;
};

}  // namespace hwd::detail
