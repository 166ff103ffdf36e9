#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "protocol/core/unique_fd.hpp"
#include "runtime/loop.hpp"

namespace hwd::daemon {

/// Gives hints that hardware may have come or gone: the kernel's device events, and changes on the
/// way to a path. A hint proves nothing; its receiver looks for itself.
class Hotplug {
 public:
  explicit Hotplug(Loop& loop);

  /// Receives hints for as long as it exists.
  class Interest {
   public:
    Interest(Hotplug& hotplug, Callback on_hint);
    Interest(const Interest&) = delete;
    Interest& operator=(const Interest&) = delete;
    ~Interest();

    /// Watches `path` as it resolves now, in place of the last one. Returns whether its appearing
    /// is sure to give a hint.
    bool follow(const std::filesystem::path& path);

   private:
    friend class Hotplug;
    /// An inotify watch, and the name that matters if that is on a directory.
    using Entry = std::pair<int, std::string>;

    bool watch_entry(const std::filesystem::path& directory, const std::string& name);
    void release(const std::vector<Entry>& entries);

    Hotplug& hotplug_;
    Callback on_hint_;
    std::vector<Entry> entries_;
  };

 private:
  void read_uevents();
  void read_file_events();
  void hint(const std::set<Interest*>& interests);

  UniqueFd uevents_;
  UniqueFd inotify_;
  std::optional<FdWatch> uevent_watch_;
  std::optional<FdWatch> inotify_watch_;
  std::set<Interest*> interests_;
  std::map<int, int> users_of_watch_;
};

}  // namespace hwd::daemon
