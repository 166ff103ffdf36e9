#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "hal/core/loader.hpp"

namespace hwd::daemon {

/// One module, and the config that it gets for one device.
struct DriverConfig {
  std::string device;
  /// "<kind>.<driver>".
  std::string module_id;
  /// Its `info` is null if it did not load; `load_error` and `tried` then say why.
  hal::Module module;
  std::string load_error;
  std::vector<std::filesystem::path> tried;
  /// The values are in the form that hwd_host.config returns.
  std::map<std::string, std::string> options;

  /// The FdStore scope of the module's descriptors.
  std::string scope() const;
};

}  // namespace hwd::daemon
