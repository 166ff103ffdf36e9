#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "protocol/core/unique_fd.hpp"
#include "runtime/loop.hpp"

namespace hwd::bridge {

/// Closes `socket` so that the peer sees an error, and not the end of the data.
void reset_connection(UniqueFd socket);

/// Has the kernel fail the connection once its peer has acknowledged nothing for `patience`.
/// Throws std::system_error.
void detect_dead_peer(int socket, std::chrono::seconds patience);

/// A connected socket on the loop. No hook runs inside a call, or after close(). A hook may close
/// the Socket, but not destroy it.
class Socket {
 public:
  struct Hooks {
    std::function<void(std::string_view bytes)> received;
    /// The peer will send no more, but may still listen.
    Callback ended;
    /// unsent() has fallen to 0.
    Callback drained;
    /// The peer is gone. What it had sent is read first, unless reading stays paused for seconds.
    std::function<void(bool left_unread)> gone;
  };

  /// Reading starts out paused.
  Socket(Loop& loop, UniqueFd fd, Hooks hooks);

  void set_reading(bool on);
  /// Keeps what the kernel does not take, so the caller must limit unsent().
  void send(std::string_view bytes);
  std::size_t unsent() const { return unsent_.size(); }
  bool has_ended() const { return ended_; }
  bool is_open() const { return watch_.has_value(); }

  void close();
  /// Closes the socket as reset_connection() does.
  void reset();

 private:
  void read();
  void send_unsent();
  /// Returns what the kernel did not take.
  std::string_view send_some(std::string_view bytes);
  void note_hang_up();
  void give_up();

  Hooks hooks_;
  UniqueFd fd_;
  std::optional<FdWatch> watch_;
  Timer last_chance_;
  std::string unsent_;
  bool reading_ = false;
  bool ended_ = false;
  bool hung_up_ = false;
};

}  // namespace hwd::bridge
