#include "bridge/tcp/listener.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <system_error>

namespace hwd::bridge {

UniqueFd listening_socket(const Address& address) {
  const auto check = [&address](bool succeeded) {
    if (succeeded) return;
    const int error = errno;
    throw std::system_error(error, std::generic_category(), "cannot listen on " + text_of(address));
  };
  UniqueFd fd(socket(address.protocol().family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  check(static_cast<bool>(fd));
  const auto set = [&](int level, int option, int value) {
    check(setsockopt(fd.get(), level, option, &value, sizeof value) == 0);
  };
  set(SOL_SOCKET, SO_REUSEADDR, 1);
  if (address.address().is_v6()) set(IPPROTO_IPV6, IPV6_V6ONLY, 0);

  // Connections inherit these.
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_OOBINLINE, 1);

  check(bind(fd.get(), address.data(), address.size()) == 0);
  check(listen(fd.get(), SOMAXCONN) == 0);
  return fd;
}

Address local_address(int socket) {
  sockaddr_storage native{};
  socklen_t size = sizeof native;
  getsockname(socket, reinterpret_cast<sockaddr*>(&native), &size);
  return address_of(native);
}

}  // namespace hwd::bridge
