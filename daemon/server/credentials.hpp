#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "protocol/core/api.hpp"

namespace hwd::daemon {

/// An id is never used twice in one run of the daemon.
using ConnectionId = std::uint64_t;

/// Who is at the other end of a connection, as of its connect(). Only the ids are trusted.
struct Credentials {
  uid_t uid = static_cast<uid_t>(-1);
  /// The primary group and the supplementary ones.
  std::vector<gid_t> groups;
  /// These are zero or empty where they are unknown.
  pid_t pid = 0;
  std::string user;
  std::string program;

  /// Asks the kernel. Leaves `user` empty, since looking that up can block.
  static std::optional<Credentials> of_socket(int fd);

  /// Returns a text such as "ledctl (pid 12, user alice)".
  std::string describe() const;
  /// Returns what other clients may see of it.
  Peer shown() const { return {pid > 0 ? std::optional(pid) : std::nullopt, uid, user, program}; }
};

// These may ask a directory server, so they block.
std::optional<std::string> user_name(uid_t uid);
/// These two take a name or a number.
std::optional<uid_t> find_user(const std::string& name);
std::optional<gid_t> find_group(const std::string& name);

/// Looks in /etc/group alone, so that a default never makes hwd wait for a directory server.
std::optional<gid_t> find_local_group(const std::string& name);

}  // namespace hwd::daemon
