#include "daemon/drivers/hotplug.hpp"

#include <linux/netlink.h>
#include <sys/socket.h>

#include <deque>

#include "runtime/inotify.hpp"

namespace hwd::daemon {
namespace {

namespace fs = std::filesystem;

UniqueFd open_uevent_socket() {
  UniqueFd fd(
      socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_KOBJECT_UEVENT));
  constexpr unsigned kernel_group = 1;
  const sockaddr_nl address{AF_NETLINK, 0, 0, kernel_group};
  if (fd && bind(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    fd.reset();
  }
  return fd;
}

bool is_pattern(std::string_view name) { return name.find_first_of("*?[") != name.npos; }

}  // namespace

Hotplug::Hotplug(Loop& loop)
    : uevents_(open_uevent_socket()), inotify_(inotify_init1(IN_CLOEXEC | IN_NONBLOCK)) {
  if (uevents_)
    uevent_watch_.emplace(loop, uevents_.get()).when_readable([this] { read_uevents(); });
  if (inotify_) {
    inotify_watch_.emplace(loop, inotify_.get()).when_readable([this] { read_file_events(); });
  }
}

void Hotplug::read_uevents() {
  bool came_or_went = false;
  char start[16];
  for (ssize_t size;
       (size = recv(uevents_.get(), start, sizeof start, 0)) > 0 || errno == ENOBUFS;) {
    // A battery reports "change" all day.
    came_or_went =
        came_or_went || size < 0 || !std::string_view(start, size).starts_with("change@");
    errno = 0;
  }
  uevent_watch_->when_readable([this] { read_uevents(); });
  if (came_or_went) hint(Interests(interests_));
}

void Hotplug::read_file_events() {
  Interests affected;
  for_each_inotify_event(inotify_.get(), [&](const inotify_event& event, std::string_view name) {
    for (const auto& [id, interest] : interests_) {
      for (const auto& [watch, wanted] : interest->entries_) {
        const bool matches = name.empty() || name == wanted || is_pattern(wanted);
        if ((event.mask & IN_Q_OVERFLOW) || (event.wd == watch && matches))
          affected.emplace(id, interest);
      }
    }
  });
  inotify_watch_->when_readable([this] { read_file_events(); });
  hint(affected);
}

void Hotplug::hint(const Interests& affected) {
  for (const auto& [id, interest] : affected) {
    if (interests_.contains(id)) interest->on_hint_();
  }
}

Hotplug::Interest::Interest(Hotplug& hotplug, Callback on_hint)
    : hotplug_(hotplug), id_(++hotplug.last_id_), on_hint_(std::move(on_hint)) {
  hotplug_.interests_.emplace(id_, this);
}

Hotplug::Interest::~Interest() {
  hotplug_.interests_.erase(id_);
  release(entries_);
}

// Walks the path as the kernel would, and watches each link and the place where it ends.
bool Hotplug::Interest::follow(const fs::path& path) {
  const std::vector<Entry> old = std::exchange(entries_, {});
  std::error_code error;
  const fs::path relative = fs::absolute(path, error).relative_path();
  std::deque<fs::path> names(relative.begin(), relative.end());
  fs::path directory = "/";
  bool sure = true;

  constexpr int max_links = 16;
  for (int links = 0; !names.empty() && links < max_links;) {
    const fs::path name = std::move(names.front());
    names.pop_front();
    sure = watch_entry(directory, name) && sure;

    const fs::path next = (directory / name).lexically_normal();
    const fs::file_status status = fs::symlink_status(next, error);
    if (fs::is_symlink(status)) {
      ++links;
      const fs::path target = fs::read_symlink(next, error);
      if (target.is_absolute()) directory = "/";
      const fs::path rest = target.relative_path();
      names.insert(names.begin(), rest.begin(), rest.end());
    } else if (fs::is_directory(status)) {
      directory = next;
    } else {
      break;
    }
  }
  release(old);

  // sysfs and procfs change without telling inotify.
  const std::string& reached = directory.native();
  return sure && !is_pattern(path.native()) && !reached.starts_with("/sys") &&
         !reached.starts_with("/proc");
}

bool Hotplug::Interest::watch_entry(const fs::path& directory, const std::string& name) {
  // Folders on the way are not watched, so that a busy /tmp does not wake the daemon.
  std::error_code error;
  const fs::path path = directory / name;
  const fs::file_status status = fs::symlink_status(path, error);
  if (fs::is_directory(status)) return true;

  // What exists is watched itself, so that its neighbours' coming and going wakes nobody.
  const int inotify = hotplug_.inotify_.get();
  constexpr std::uint32_t own_changes = IN_ATTRIB | IN_DELETE_SELF | IN_MOVE_SELF;
  int watch = inotify_add_watch(inotify, path.c_str(), own_changes | IN_DONT_FOLLOW | IN_MASK_ADD);
  if (watch < 0) {
    watch = inotify_add_watch(inotify, directory.c_str(),
                              own_changes | IN_CREATE | IN_DELETE | IN_MOVE | IN_ONLYDIR);
  }
  if (watch < 0) return false;
  ++hotplug_.users_of_watch_[watch];
  entries_.emplace_back(watch, name);
  return true;
}

void Hotplug::Interest::release(const std::vector<Entry>& entries) {
  for (const auto& [watch, name] : entries) {
    if (--hotplug_.users_of_watch_[watch] > 0) continue;
    hotplug_.users_of_watch_.erase(watch);
    inotify_rm_watch(hotplug_.inotify_.get(), watch);
  }
}

}  // namespace hwd::daemon
