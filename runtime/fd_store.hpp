#pragma once

#include <sys/types.h>

#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "protocol/core/unique_fd.hpp"

namespace hwd {

/// The descriptors that systemd passed in, and its store for those that should survive a restart.
/// Without systemd it is empty and keeps nothing. Any thread may use it.
///
/// A descriptor is kept under a scope and a name. The scope stands for one user of descriptors
/// with one config, so that a changed config never inherits.
class FdStore {
 public:
  /// Takes over the passed descriptors. Call it before any thread starts.
  FdStore();

  static std::string scope(std::string_view device, std::string_view settings);

  /// Whether there is a service manager to keep anything.
  bool available() const { return available_; }

  /// The listening socket, under socket activation.
  UniqueFd take_listener() { return std::move(listener_); }

  void keep(const std::string& scope, std::string_view name, int fd);
  /// What the previous daemon kept. It stays in the store until forget().
  UniqueFd take(const std::string& scope, std::string_view name);
  /// Whether take() would find anything in `scope`.
  bool has_inherited(const std::string& scope);
  /// Lets go of everything in `scope`.
  void forget(const std::string& scope);
  /// Lets go of everything outside `scopes`.
  void forget_all_but(const std::vector<std::string>& scopes);

 private:
  struct Entry {
    /// Our copy, if it was inherited and not yet taken.
    UniqueFd inherited;
    /// keep() sets it, unless the descriptor is a device's.
    std::optional<std::pair<dev_t, ino_t>> inode;
  };

  void warn_if_taken_for_a_copy(const std::string& stored, int fd);
  template <class Predicate>
  void forget_if(Predicate is_unwanted);

  bool available_ = false;
  UniqueFd listener_;
  std::mutex mutex_;
  /// Every name in the store.
  std::map<std::string, Entry> stored_;
};

}  // namespace hwd
