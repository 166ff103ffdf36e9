#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace hwd {

/// An identity is the same for all the names of one device or file: links, and nodes with the same
/// numbers.
struct FileIdentity {
  std::uint64_t device = 0;
  /// This is empty for a character device.
  std::optional<std::uint64_t> inode;

  auto operator<=>(const FileIdentity&) const = default;
};

/// Returns nothing if the path leads nowhere.
std::optional<FileIdentity> identity_of(const std::string& path);

/// Returns `paths` with each device or file once, under its own name rather than a link's if both
/// are there. A path that leads nowhere stays.
std::vector<std::string> one_name_each(const std::vector<std::string>& paths);

}  // namespace hwd
