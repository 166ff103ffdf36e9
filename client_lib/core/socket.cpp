#include "client_lib/core/socket.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <grp.h>
#include <pthread.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <hwd/error.hpp>

#include <algorithm>
#include <mutex>
#include <set>
#include <thread>

#include "protocol/core/text.hpp"

namespace hwd::detail {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

std::string how_to_get_in(const std::string& path) {
  struct stat file{};
  if (stat(path.c_str(), &file) != 0) return "check the permissions of the folders above it";
  group entry{};
  group* found = nullptr;
  std::string storage(1 << 16, '\0');
  getgrgid_r(file.st_gid, &entry, storage.data(), storage.size(), &found);
  if (!found || file.st_gid == 0 || !(file.st_mode & S_IWGRP)) {
    return "run as its owner, or set socket_group and socket_mode in the daemon's config";
  }
  return fmt::format("join its group (sudo usermod -aG {} $USER) and log in again",
                     printable(found->gr_name));
}

Error connect_error(const std::string& path, int error_number) {
  const std::string shown = printable(path);
  constexpr std::string_view advice =
      "start the daemon (sudo systemctl start hwd), or name its socket with --socket or HWD_SOCKET";
  switch (error_number) {
    case EACCES:
    case EPERM:
      return {errors::denied,
              fmt::format("permission denied on {}: {}", shown, how_to_get_in(path))};
    case ENOENT:
      return {errors::disconnected, fmt::format("there is no socket at {}: {}", shown, advice)};
    case ECONNREFUSED:
      return {errors::disconnected, fmt::format("nothing listens on {}: {}", shown, advice)};
    case EAGAIN:
      return {errors::disconnected, fmt::format("the daemon at {} accepts no connection", shown)};
    default:
      return {errors::disconnected,
              fmt::format("cannot connect to {}: {}", shown, error_text(error_number))};
  }
}

struct OpenSockets {
  std::mutex mutex;
  std::set<int> descriptors;
};
OpenSockets& open_sockets();

// The descriptors stay open, on a socket that leads nowhere, since their owners will close them.
void disconnect_child() {
  const UniqueFd dead_end(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  for (const int fd : open_sockets().descriptors) {
    if (dup3(dead_end.get(), fd, O_CLOEXEC) < 0) close(fd);
  }
  open_sockets().mutex.unlock();
}

// It is never destroyed, because an application's static objects may hold clients.
OpenSockets& open_sockets() {
  static OpenSockets* const sockets = [] {
    pthread_atfork([] { open_sockets().mutex.lock(); }, [] { open_sockets().mutex.unlock(); },
                   disconnect_child);
    return new OpenSockets;
  }();
  return *sockets;
}

}  // namespace

Deadline deadline_after(milliseconds time) {
  constexpr milliseconds century = 100 * 365 * 24h;
  return Clock::now() + std::clamp(time, 0ms, century);
}

bool poll_until(std::span<pollfd> watched, Deadline deadline) {
  do {
    const auto left = std::chrono::ceil<milliseconds>(deadline - Clock::now());
    const auto slice = std::clamp<milliseconds>(left, 0ms, 20 * 24h);
    if (poll(watched.data(), watched.size(), static_cast<int>(slice.count())) > 0) return true;
  } while (Clock::now() < deadline);
  return false;
}

bool poll_until(int fd, short events, Deadline deadline) {
  pollfd watched{fd, events, 0};
  return poll_until({&watched, 1}, deadline);
}

UniqueFd own_descriptor(int fd) {
  if (fd < 0) throw Error(errors::limit, "cannot open a descriptor: " + error_text(errno));
  return UniqueFd(fd);
}

// Delegating makes the destructor run if this throws.
DaemonSocket::DaemonSocket(const std::string& path, Deadline deadline) : DaemonSocket() {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.size() >= sizeof address.sun_path) throw connect_error(path, ENAMETOOLONG);
  path.copy(address.sun_path, path.size());
  {
    const std::lock_guard lock(open_sockets().mutex);
    fd_ = own_descriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    open_sockets().descriptors.insert(fd());
  }
  Backoff pauses = reconnection_pauses();
  while (connect(fd(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0) {
    // A full backlog cannot be polled for.
    if (errno != EAGAIN || Clock::now() >= deadline) throw connect_error(path, errno);
    std::this_thread::sleep_until(std::min(deadline, Clock::now() + pauses.next()));
  }
}

DaemonSocket& DaemonSocket::operator=(DaemonSocket&& other) noexcept {
  std::swap(fd_, other.fd_);
  return *this;
}

DaemonSocket::~DaemonSocket() {
  shut_down();
  release();
}

void DaemonSocket::shut_down() const {
  if (fd_) shutdown(fd(), SHUT_RDWR);
}

UniqueFd DaemonSocket::release() {
  const std::lock_guard lock(open_sockets().mutex);
  open_sockets().descriptors.erase(fd());
  return std::move(fd_);
}

}  // namespace hwd::detail
