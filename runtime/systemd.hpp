#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "protocol/core/unique_fd.hpp"

// The stable protocols of sd_notify(3) and sd_listen_fds(3). For these few calls, libsystemd would
// load seven libraries, a megabyte resident, into a privileged process.
namespace hwd::systemd {

/// Whether a service manager listens.
bool is_present();

/// Sends it lines of `NAME=value`, and `fd` if there is one. Any thread may call this. After the
/// first call it needs no free descriptor.
void notify(std::string_view assignments, std::optional<int> fd = std::nullopt);

/// The silence after which this process is taken for hung.
std::optional<std::chrono::microseconds> watchdog_limit();

struct PassedFd {
  std::string name;
  UniqueFd fd;
};

/// The descriptors that were passed to this process. Call it before any thread starts; a second
/// call finds none.
std::vector<PassedFd> take_passed_fds();

}  // namespace hwd::systemd
