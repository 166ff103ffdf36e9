#pragma once

#include "bridge/tcp/address.hpp"
#include "bridge/tcp/socket.hpp"
#include "runtime/log.hpp"

namespace hwd::bridge {

/// A listening TCP socket. Its connections send at once.
class TcpListener {
 public:
  using Accepted = std::function<void(UniqueFd socket, const Address& peer)>;

  /// Throws std::system_error.
  TcpListener(Loop& loop, const Address& address, Accepted accepted);

  /// With the port that the kernel chose, if 0 was asked for.
  Address address() const;

 private:
  void accept_some();

  Accepted accepted_;
  UniqueFd socket_;
  FdWatch watch_;
  Timer pause_;
  log::Throttle warnings_;
};

}  // namespace hwd::bridge
