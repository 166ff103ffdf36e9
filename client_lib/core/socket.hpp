#pragma once

#include <poll.h>

#include <chrono>
#include <span>
#include <string>

#include "protocol/core/backoff.hpp"
#include "protocol/core/unique_fd.hpp"

namespace hwd::detail {

using Clock = std::chrono::steady_clock;
using Deadline = Clock::time_point;

/// Does not overflow, however long `time` is.
Deadline deadline_after(std::chrono::milliseconds time);

/// poll() until `deadline`, through signals. Returns whether anything is ready.
bool poll_until(std::span<pollfd> watched, Deadline deadline);
bool poll_until(int fd, short events, Deadline deadline);

/// Owns the result of a call that makes a descriptor. Throws Error(`limit`) if it failed.
UniqueFd own_descriptor(int fd);

/// A non-blocking socket to the daemon, which ends with this object or with this process. The child
/// of a fork() loses its copy at once, since that would keep the parent's claims and locks alive.
class DaemonSocket {
 public:
  DaemonSocket() = default;
  /// Connects. Throws Error(`disconnected`, `denied` or `limit`), saying what to do.
  DaemonSocket(const std::string& path, Deadline deadline);
  DaemonSocket(DaemonSocket&&) = default;
  /// Swaps, so that the old socket ends with `other`.
  DaemonSocket& operator=(DaemonSocket&& other) noexcept;
  ~DaemonSocket();

  int fd() const { return fd_.get(); }
  /// Ends the connection and wakes whoever polls it, but keeps the descriptor.
  void shut_down() const;
  /// Hands it to the application, whose children may then inherit it.
  UniqueFd release();

 private:
  UniqueFd fd_;
};

/// The pauses between tries to reach a daemon that is away. A restarted daemon keeps old claims for
/// only a few seconds, so early tries are close together.
inline Backoff reconnection_pauses() {
  return {std::chrono::milliseconds(20), std::chrono::seconds(2)};
}

}  // namespace hwd::detail
