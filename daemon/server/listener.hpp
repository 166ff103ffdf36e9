#pragma once

#include <functional>

#include "daemon/config/config.hpp"
#include "runtime/acceptor.hpp"

namespace hwd::daemon {

/// The listening socket. Clients can connect as soon as it exists, and wait until start().
class Listener {
 public:
  /// Uses `inherited` if it is a socket, and otherwise binds one. A stale socket file is replaced;
  /// a live one, or any other file, is not. Throws std::runtime_error.
  Listener(Loop& loop, const SocketConfig& config, UniqueFd inherited);
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  /// Removes the file that it made.
  ~Listener();

  void start(std::function<void(UniqueFd)> on_connection);
  const std::string& path() const { return path_; }

 private:
  UniqueFd bind_socket(const SocketConfig& config);

  std::string path_;
  /// The file that is ours to remove.
  std::optional<ino_t> inode_;
  Acceptor acceptor_;
};

}  // namespace hwd::daemon
