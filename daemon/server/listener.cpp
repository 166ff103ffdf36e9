#include "daemon/server/listener.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <thread>

#include "protocol/core/text.hpp"

namespace hwd::daemon {
namespace {

[[noreturn]] void fail_to_listen(const std::string& path, const std::string& why) {
  throw std::runtime_error(fmt::format("cannot listen on {}: {}", path, why));
}

UniqueFd unix_socket() {
  return UniqueFd(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

const sockaddr* as_generic(const sockaddr_un& address) {
  return reinterpret_cast<const sockaddr*>(&address);
}

/// Keeps two daemons that start together from both taking the file for stale. Anybody who can read
/// the folder can hold this lock, so it is not waited for long.
UniqueFd lock_folder(const std::filesystem::path& folder) {
  UniqueFd lock(open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  for (int tries = 0; lock && tries < 100 && flock(lock.get(), LOCK_EX | LOCK_NB) != 0; ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  return lock;
}

void remove_if_stale(const std::string& path, const sockaddr_un& address) {
  struct stat status{};
  if (lstat(path.c_str(), &status) != 0) return;
  if (!S_ISSOCK(status.st_mode)) fail_to_listen(path, "a file that is not a socket is there");
  if (connect(unix_socket().get(), as_generic(address), sizeof address) == 0 || errno == EAGAIN) {
    fail_to_listen(path, "another daemon is listening there");
  }
  if (errno != ECONNREFUSED || unlink(path.c_str()) != 0) fail_to_listen(path, error_text(errno));
}

}  // namespace

Listener::Listener(Loop& loop, const SocketConfig& config, UniqueFd inherited)
    : path_(config.path), acceptor_(loop, inherited ? std::move(inherited) : bind_socket(config)) {
  sockaddr_un address{};
  socklen_t size = sizeof address - 1;
  if (!inode_ && getsockname(acceptor_.fd(), reinterpret_cast<sockaddr*>(&address), &size) == 0) {
    path_ = address.sun_path;
  }
}

Listener::~Listener() {
  struct stat status{};
  if (inode_ && lstat(path_.c_str(), &status) == 0 && status.st_ino == inode_)
    unlink(path_.c_str());
}

UniqueFd Listener::bind_socket(const SocketConfig& config) {
  sockaddr_un address{AF_UNIX, {}};
  if (path_.empty() || path_.size() >= sizeof address.sun_path) {
    fail_to_listen(path_,
                   fmt::format("a socket's path takes 1 to {} bytes", sizeof address.sun_path - 1));
  }
  path_.copy(address.sun_path, path_.size());
  const auto folder = std::filesystem::absolute(path_).parent_path();
  if (std::error_code error; !create_directories(folder, error) && error) {
    fail_to_listen(path_, error.message());
  }
  const UniqueFd lock = lock_folder(folder);
  remove_if_stale(path_, address);

  UniqueFd fd = unix_socket();
  // The file takes the socket's mode, so it is closed to others until it has its group.
  struct stat status{};
  if (!fd || fchmod(fd.get(), 0600) != 0 ||
      bind(fd.get(), as_generic(address), sizeof address) != 0 ||
      lstat(path_.c_str(), &status) != 0 ||
      (config.group && lchown(path_.c_str(), -1, *config.group) != 0) ||
      chmod(path_.c_str(), config.mode) != 0 || listen(fd.get(), SOMAXCONN) != 0) {
    fail_to_listen(path_, error_text(errno));
  }
  inode_ = status.st_ino;
  return fd;
}

void Listener::start(std::function<void(UniqueFd)> on_connection) {
  acceptor_.start([on_connection = std::move(on_connection)](UniqueFd socket, const auto&) {
    on_connection(std::move(socket));
  });
}

}  // namespace hwd::daemon
