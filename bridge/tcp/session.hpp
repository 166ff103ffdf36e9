#pragma once

#include "bridge/tcp/config.hpp"
#include "bridge/tcp/port_backlog.hpp"
#include "bridge/tcp/socket.hpp"
#include "runtime/log.hpp"

namespace hwd::bridge {

/// One TCP client. To hwd it is one client of the port, with a connection of its own.
class Session {
 public:
  struct Start {
    Loop& loop;
    const Client& client;
    log::Throttle& warnings;
    PortBacklog& backlog;
    Offer offer;
    Address peer;
    UniqueFd socket;
    /// Runs when is_over() turns true. It must not destroy the session.
    Callback on_over;
  };

  virtual ~Session() = default;

  const Offer& offer() const { return offer_; }
  const Address& peer() const { return peer_; }
  bool is_connected() const { return !leaving_; }
  /// Whether it has finished sending and awaits nothing, so that it may well be gone.
  virtual bool is_dispensable() const { return false; }
  /// Whether it has left, and has put back what it changed.
  bool is_over() const { return over_; }

  /// Does whatever has become possible: the client has finished sending or has taken all output,
  /// or the port's backlog has filled up or has room again.
  virtual void advance() = 0;
  /// Closes the connection.
  void leave();
  /// Resets the connection, which is all that these protocols have for an error, and logs why.
  void drop(const std::string& reason);

 protected:
  /// How long a client is kept while hwd is away.
  static constexpr std::chrono::seconds patience_for_hwd{30};
  /// The output beyond which a client's requests are left unread.
  static constexpr std::size_t max_unsent = 256 << 10;

  explicit Session(Start start);

  /// If this throws an Error, the client is dropped.
  virtual void receive(std::string_view bytes) = 0;
  /// Undoes what the client changed, and calls finish() now or later.
  virtual void clean_up() { finish(); }
  void finish();

  void warn(const std::string& message);
  /// Drops a client that does not complete a frame in time. Call it after each frame, and whenever
  /// reading starts or stops.
  void await_rest_of_frame(bool awaited);

  /// Starts the time within which try_again() tries.
  void begin_attaching() { attach_deadline_ = Clock::now() + patience_for_hwd; }
  std::chrono::milliseconds time_to_attach() const;
  /// Runs `attach` again a little later if `error` may pass, and drops the client otherwise.
  void try_again(const Error& error, bool was_attached, Callback attach);
  void warn_of_restart();

  Loop& loop_;
  Socket socket_;
  PortClient port_;
  PortBacklog& backlog_;

 private:
  log::Throttle& warnings_;
  const Offer offer_;
  const Address peer_;
  const Callback on_over_;
  Timer frame_timer_;
  Timer attach_timer_;
  Clock::time_point attach_deadline_;
  bool leaving_ = false;
  bool over_ = false;
};

}  // namespace hwd::bridge
