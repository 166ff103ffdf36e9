#include "runtime/acceptor.hpp"

#include "protocol/core/text.hpp"

namespace hwd {
namespace {

constexpr int accepts_per_turn = 16;
constexpr std::chrono::milliseconds pause_without_descriptors{100};

}  // namespace

Acceptor::Acceptor(Loop& loop, UniqueFd listening)
    : socket_(std::move(listening)), watch_(loop, socket_.get()), pause_(loop) {}

void Acceptor::start(Accepted accepted) {
  accepted_ = std::move(accepted);
  watch_.when_readable([this] { accept_some(); });
}

void Acceptor::accept_some() {
  for (int i = 0; i < accepts_per_turn; ++i) {
    sockaddr_storage peer{};
    socklen_t size = sizeof peer;
    UniqueFd client(accept4(socket_.get(), reinterpret_cast<sockaddr*>(&peer), &size,
                            SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (client) {
      accepted_(std::move(client), peer);
    } else if (errno == EAGAIN) {
      break;
    } else if (errno != ECONNABORTED && errno != EINTR) {
      warnings_.warning("cannot accept a connection: " + error_text(errno));
      return pause_.after(pause_without_descriptors, [this] { accept_some(); });
    }
  }
  watch_.when_readable([this] { accept_some(); });
}

}  // namespace hwd
