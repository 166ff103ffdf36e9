#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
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
    std::uint64_t id_;
    Callback on_hint_;
    std::vector<Entry> entries_;
  };

 private:
  /// By id, which is the order of their making.
  using Interests = std::map<std::uint64_t, Interest*>;

  void read_uevents();
  void read_file_events();
  /// Pass it a copy, since a hint may end an interest.
  void hint(const Interests& affected);

  UniqueFd uevents_;
  UniqueFd inotify_;
  std::optional<FdWatch> uevent_watch_;
  std::optional<FdWatch> inotify_watch_;
  Interests interests_;
  std::uint64_t last_id_ = 0;
  std::map<int, int> users_of_watch_;
};

}  // namespace hwd::daemon
