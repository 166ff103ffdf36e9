#include "runtime/fd_store.hpp"

#include <fmt/format.h>
#include <linux/kcmp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>

#include "runtime/log.hpp"
#include "runtime/stable_hash.hpp"
#include "runtime/systemd.hpp"

namespace hwd {
namespace {

// The name is hashed, since systemd restricts the length and the characters of a name.
std::string stored_name(const std::string& scope, std::string_view name) {
  return fmt::format("{}{:x}", scope, stable_hash(name));
}

void remove_from_systemd(const std::string& name) {
  systemd::notify("FDSTOREREMOVE=1\nFDNAME=" + name);
}

bool is_unix_listener(int fd) {
  const auto option = [fd](int name) {
    int value = -1;
    socklen_t size = sizeof value;
    getsockopt(fd, SOL_SOCKET, name, &value, &size);
    return value;
  };
  return option(SO_DOMAIN) == AF_UNIX && option(SO_TYPE) == SOCK_STREAM &&
         option(SO_ACCEPTCONN) == 1;
}

}  // namespace

FdStore::FdStore() : available_(systemd::is_present()) {
  for (auto& [name, fd] : systemd::take_passed_fds()) {
    if (!listener_ && is_unix_listener(fd.get())) {
      listener_ = std::move(fd);
    } else {
      stored_[name].inherited = std::move(fd);
    }
  }
}

std::string FdStore::scope(std::string_view device, std::string_view settings) {
  return fmt::format("{}/{:x}/", device, stable_hash(settings));
}

void FdStore::keep(const std::string& scope, std::string_view name, int fd) {
  if (!available_) return;
  const std::string stored = stored_name(scope, name);
  const std::lock_guard lock(mutex_);
  // One name must never stand for two descriptors.
  if (!stored_.try_emplace(stored).second) remove_from_systemd(stored);
  // Without FDPOLL=0, systemd drops a pty's master when its last program leaves.
  systemd::notify("FDSTORE=1\nFDPOLL=0\nFDNAME=" + stored, fd);
  warn_if_taken_for_a_copy(stored, fd);
}

// systemd drops copies. Without kcmp it goes by the inode, of which all GPIO lines share one.
void FdStore::warn_if_taken_for_a_copy(const std::string& stored, int fd) {
  auto& inode = stored_[stored].inode;
  inode.reset();
  struct stat status{};
  if (fstat(fd, &status) != 0 || S_ISCHR(status.st_mode) || S_ISBLK(status.st_mode)) return;
  inode.emplace(status.st_dev, status.st_ino);
  const auto shares_it = [&inode](const auto& other) { return other.second.inode == inode; };
  if (std::ranges::count_if(stored_, shares_it) < 2) return;
  if (syscall(SYS_kcmp, getpid(), getpid(), KCMP_FILE, fd, fd) == 0 || errno != ENOSYS) return;
  log::warning(
      "{} may not be held through a restart: the kernel lacks CONFIG_KCMP, without which systemd "
      "keeps only one GPIO line",
      stored.substr(0, stored.find('/')));
}

UniqueFd FdStore::take(const std::string& scope, std::string_view name) {
  const std::lock_guard lock(mutex_);
  const auto found = stored_.find(stored_name(scope, name));
  return found == stored_.end() ? UniqueFd() : std::move(found->second.inherited);
}

bool FdStore::has_inherited(const std::string& scope) {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(stored_, [&scope](const auto& entry) {
    return entry.first.starts_with(scope) && entry.second.inherited;
  });
}

template <class Predicate>
void FdStore::forget_if(Predicate is_unwanted) {
  // They are closed after the lock is released, since the last close of a tty can block.
  std::vector<UniqueFd> unwanted;
  const std::lock_guard lock(mutex_);
  for (auto next = stored_.begin(); next != stored_.end();) {
    if (!is_unwanted(next->first)) {
      ++next;
      continue;
    }
    remove_from_systemd(next->first);
    unwanted.push_back(std::move(next->second.inherited));
    next = stored_.erase(next);
  }
}

void FdStore::forget(const std::string& scope) {
  forget_if([&scope](const std::string& name) { return name.starts_with(scope); });
}

void FdStore::forget_all_but(const std::vector<std::string>& scopes) {
  forget_if([&scopes](const std::string& name) {
    return std::ranges::none_of(
        scopes, [&name](const std::string& scope) { return name.starts_with(scope); });
  });
}

}  // namespace hwd
