#include "hal/core/sole_use.hpp"

#include <fmt/format.h>

#include <map>
#include <mutex>

#include "protocol/core/file_identity.hpp"

namespace hwd::modules {
namespace {

struct User {
  const SoleUse* use;
  std::string device;
};

struct Users {
  std::mutex mutex;
  std::map<std::pair<FileIdentity, std::string>, User> by_hardware;
};

// It is never destroyed, since a device's thread may outlast main().
Users& users() {
  static auto* const all = new Users;
  return *all;
}

}  // namespace

SoleUse::SoleUse(Host host, const std::string& path, const std::string& part) {
  const auto identity = identity_of(path);
  if (!identity) fail_to_open(path);
  const std::lock_guard lock(users().mutex);
  const auto [entry, is_free] =
      users().by_hardware.try_emplace({*identity, part}, User{this, host->device_name});
  if (is_free) return;
  fail(EBUSY, fmt::format("{} is busy: another device in this config, '{}', is the same hardware",
                          path, entry->second.device));
}

SoleUse::~SoleUse() {
  const std::lock_guard lock(users().mutex);
  std::erase_if(users().by_hardware,
                [this](const auto& entry) { return entry.second.use == this; });
}

}  // namespace hwd::modules
