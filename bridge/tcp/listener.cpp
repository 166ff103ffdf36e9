#include "bridge/tcp/listener.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <system_error>

#include "protocol/core/text.hpp"

namespace hwd::bridge {
namespace {

constexpr int accepts_per_turn = 16;
constexpr std::chrono::milliseconds pause_without_descriptors{100};

UniqueFd listening_socket(const Address& address) {
  const auto check = [&address](bool succeeded) {
    if (succeeded) return;
    const int error = errno;
    throw std::system_error(error, std::generic_category(), "cannot listen on " + address.text());
  };
  const sockaddr_storage native = address.native();
  UniqueFd fd(socket(native.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  check(static_cast<bool>(fd));
  const auto set = [&](int level, int option, int value) {
    check(setsockopt(fd.get(), level, option, &value, sizeof value) == 0);
  };
  set(SOL_SOCKET, SO_REUSEADDR, 1);
  if (address.host.is_v6) set(IPPROTO_IPV6, IPV6_V6ONLY, 0);

  // Connections inherit these.
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_OOBINLINE, 1);

  check(bind(fd.get(), reinterpret_cast<const sockaddr*>(&native), sizeof native) == 0);
  check(listen(fd.get(), SOMAXCONN) == 0);
  return fd;
}

}  // namespace

TcpListener::TcpListener(Loop& loop, const Address& address, Accepted accepted)
    : accepted_(std::move(accepted)),
      socket_(listening_socket(address)),
      watch_(loop, socket_.get()),
      pause_(loop) {
  watch_.when_readable([this] { accept_some(); });
}

Address TcpListener::address() const {
  sockaddr_storage native{};
  socklen_t size = sizeof native;
  getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&native), &size);
  return Address::of(native);
}

void TcpListener::accept_some() {
  for (int i = 0; i < accepts_per_turn; ++i) {
    sockaddr_storage peer{};
    socklen_t size = sizeof peer;
    UniqueFd client(accept4(socket_.get(), reinterpret_cast<sockaddr*>(&peer), &size,
                            SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (client) {
      accepted_(std::move(client), Address::of(peer));
    } else if (errno == EAGAIN) {
      break;
    } else if (errno != ECONNABORTED && errno != EINTR) {
      warnings_.warning("cannot accept a connection: " + error_text(errno));
      return pause_.after(pause_without_descriptors, [this] { accept_some(); });
    }
  }
  watch_.when_readable([this] { accept_some(); });
}

}  // namespace hwd::bridge
