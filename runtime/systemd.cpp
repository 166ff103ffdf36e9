#include "runtime/systemd.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <cstdlib>
#include <cstring>
#include <sstream>

#include "protocol/core/text.hpp"
#include "runtime/log.hpp"

namespace hwd::systemd {
namespace {

constexpr int first_passed_fd = 3;

std::string variable(const char* name) {
  const char* const value = std::getenv(name);
  return value ? value : "";
}

}  // namespace

bool is_present() { return !variable("NOTIFY_SOCKET").empty(); }

void notify(std::string_view assignments, std::optional<int> fd) {
  static const std::string path = variable("NOTIFY_SOCKET");
  if (path.empty()) return;
  // The socket is not connected, since systemd binds a new socket when it executes itself again.
  static const int sender = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

  sockaddr_un address{AF_UNIX, {}};
  const std::size_t path_size = path.copy(address.sun_path, sizeof address.sun_path);
  const bool is_abstract = path.starts_with('@');
  if (is_abstract) address.sun_path[0] = '\0';
  iovec text{const_cast<char*>(assignments.data()), assignments.size()};
  msghdr message{.msg_name = &address,
                 .msg_namelen = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path_size),
                 .msg_iov = &text,
                 .msg_iovlen = 1};

  alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))]{};
  if (fd) {
    message.msg_control = control;
    message.msg_controllen = sizeof control;
    cmsghdr* const header = CMSG_FIRSTHDR(&message);
    header->cmsg_len = CMSG_LEN(sizeof(int));
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(header), &*fd, sizeof(int));
  }
  while (sendmsg(sender, &message, MSG_NOSIGNAL) < 0) {
    if (errno == EINTR) continue;
    const std::string why = error_text(errno);
    if (fd) return log::warning("a descriptor will not outlive a restart: {}: {}", path, why);
    return log::debug("cannot notify the service manager at {}: {}", path, why);
  }
}

std::optional<std::chrono::microseconds> watchdog_limit() {
  const std::int64_t limit = parse_decimal(variable("WATCHDOG_USEC")).value_or(0);
  const bool is_ours = parse_decimal(variable("WATCHDOG_PID")).value_or(getpid()) == getpid();
  if (limit <= 0 || !is_ours) return std::nullopt;
  return std::chrono::microseconds(limit);
}

std::vector<PassedFd> take_passed_fds() {
  const bool are_ours = parse_decimal(variable("LISTEN_PID")) == getpid();
  const std::int64_t count = are_ours ? parse_decimal(variable("LISTEN_FDS")).value_or(0) : 0;
  std::istringstream names(variable("LISTEN_FDNAMES"));
  for (const char* name : {"LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"}) unsetenv(name);

  std::vector<PassedFd> passed;
  for (int fd = first_passed_fd; std::ssize(passed) < count; ++fd) {
    if (fcntl(fd, F_SETFD, FD_CLOEXEC) != 0) break;
    std::getline(names, passed.emplace_back(PassedFd{"unknown", UniqueFd(fd)}).name, ':');
  }
  return passed;
}

}  // namespace hwd::systemd
