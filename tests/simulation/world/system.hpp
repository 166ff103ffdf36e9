#pragma once

#include <hwd/hal.h>
#include <sys/types.h>

#include <memory>
#include <string>

#include "tests/simulation/world/world.hpp"

// What the daemon asks of the system around it: modules, systemd, its peers' credentials, the disk.
namespace hwd::sim {

/// Forgets all that the last schedule left.
void reset_system(bool has_systemd);

/// Lets the daemon load `module` by its id.
void install(const hwd_module& module);

/// The next connection that the daemon accepts is this user's.
void announce_peer(uid_t user);

/// Keeps a module's memory and descriptors until the daemon's process ends, since a daemon that is
/// killed closes no device.
void own_by_process(std::shared_ptr<void> object);
template <class T>
T& give_to_process(T object) {
  const auto owned = std::make_shared<T>(std::move(object));
  own_by_process(owned);
  return *owned;
}

/// Counts the daemons that have ended.
int process_number();
/// The daemon's process is gone. systemd keeps what it was given, for the next one.
void end_process();

}  // namespace hwd::sim
