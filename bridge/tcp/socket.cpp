#include "bridge/tcp/socket.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <system_error>

namespace hwd::bridge {
namespace {

constexpr std::size_t socket_read_size = 64 << 10;
constexpr std::chrono::seconds time_for_last_bytes{5};

bool is_passing(int error) { return error == EAGAIN || error == EINTR; }

}  // namespace

void reset_connection(UniqueFd socket) {
  const linger at_once{1, 0};
  if (socket) setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

void detect_dead_peer(int socket, std::chrono::seconds patience) {
  const auto set = [socket](int level, int option, int value) {
    if (setsockopt(socket, level, option, &value, sizeof value) != 0)
      throw std::system_error(errno, std::generic_category(), "cannot set up keep-alive probes");
  };
  const int seconds = static_cast<int>(patience.count());
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, seconds / 2);
  set(IPPROTO_TCP, TCP_KEEPINTVL, std::max(seconds / 6, 1));
  // This ends the probing. It also counts while data is on its way, when there are no probes.
  set(IPPROTO_TCP, TCP_USER_TIMEOUT, seconds * 1000);
}

Socket::Socket(Loop& loop, UniqueFd fd, Hooks hooks)
    : hooks_(std::move(hooks)),
      fd_(std::move(fd)),
      watch_(std::in_place, loop, fd_.get()),
      last_chance_(loop) {
  watch_->when_hung_up([this] {
    // TCP's urgent data also runs this callback, so it checks for a real hang-up.
    if (is_hung_up(fd_.get())) note_hang_up();
  });
}

void Socket::set_reading(bool on) {
  reading_ = on;
  if (on && is_open() && !ended_) watch_->when_readable([this] { read(); });
}

void Socket::read() {
  if (!reading_ || ended_) return;
  char buffer[socket_read_size];
  const ssize_t size = recv(fd_.get(), buffer, sizeof buffer, 0);
  if (size > 0) {
    hooks_.received({buffer, static_cast<std::size_t>(size)});
  } else if (size == 0 || !is_passing(errno)) {
    ended_ = true;
    return size < 0 || hung_up_ ? give_up() : hooks_.ended();
  }
  set_reading(reading_);
}

void Socket::send(std::string_view bytes) {
  if (!is_open() || hung_up_ || bytes.empty()) return;
  unsent_ += unsent_.empty() ? send_some(bytes) : bytes;
}

std::string_view Socket::send_some(std::string_view bytes) {
  const ssize_t size = ::send(fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  if (size < 0 && !is_passing(errno)) {
    note_hang_up();
    return {};
  }
  bytes.remove_prefix(std::max<ssize_t>(size, 0));
  if (!bytes.empty()) watch_->when_writable([this] { send_unsent(); });
  return bytes;
}

void Socket::send_unsent() {
  unsent_ = std::string(send_some(unsent_));
  if (unsent_.empty()) hooks_.drained();
}

void Socket::note_hang_up() {
  if (std::exchange(hung_up_, true)) return;
  last_chance_.after(ended_ ? Clock::duration() : time_for_last_bytes, [this] { give_up(); });
}

void Socket::give_up() {
  int unread = 0;
  ioctl(fd_.get(), FIONREAD, &unread);
  close();
  hooks_.gone(unread > 0);
}

void Socket::close() {
  last_chance_.cancel();
  watch_.reset();
  fd_.reset();
  unsent_.clear();
}

void Socket::reset() {
  watch_.reset();
  reset_connection(std::move(fd_));
  close();
}

}  // namespace hwd::bridge
