#pragma once

#include <sys/socket.h>

#include "protocol/core/unique_fd.hpp"
#include "runtime/log.hpp"
#include "runtime/loop.hpp"

namespace hwd {

/// Accepts the connections of a listening socket, a few in each turn of the loop. While the process
/// is out of descriptors it pauses, and the clients wait in the kernel's queue.
class Acceptor {
 public:
  /// `socket` is non-blocking. The callback must not destroy the Acceptor.
  using Accepted = std::function<void(UniqueFd socket, const sockaddr_storage& peer)>;

  /// Throws std::system_error.
  Acceptor(Loop& loop, UniqueFd listening);

  void start(Accepted accepted);
  int fd() const { return socket_.get(); }

 private:
  void accept_some();

  UniqueFd socket_;
  FdWatch watch_;
  Timer pause_;
  Accepted accepted_;
  log::Throttle warnings_;
};

}  // namespace hwd
