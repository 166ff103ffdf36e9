#pragma once

#include <fcntl.h>
#include <sys/file.h>

#include <string>
#include <vector>

#include "tests/support/c_module.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {

/// A daemon that also looks for modules in a directory of the test's.
struct Board : Daemon {
  Board() { arguments = {"--hal-path", dir / "hal"}; }

  /// Builds `source`, relative to the project, as the module `file`, and returns its path.
  std::string install(const std::string& source, const std::string& file,
                      const std::vector<std::string>& flags = {}) const {
    std::string path = dir / ("hal/" + file);
    build_module(source_dir() / source, path, flags);
    return path;
  }

  bool has_logged(const std::string& text) const { return log().find(text) != std::string::npos; }
};

/// While it is shut, a device of gated.c stalls.
class Gate {
 public:
  explicit Gate(std::string path)
      : path_(std::move(path)), fd_(::open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0644)) {}

  void shut() { REQUIRE(::flock(fd_.get(), LOCK_EX) == 0); }
  void open() { REQUIRE(::flock(fd_.get(), LOCK_UN) == 0); }

  /// The config of a device, such as "led.slow", that is behind this gate.
  std::string entry(const std::string& table) const {
    return "[" + table + "]\ndriver = 'gated'\ngate = '" + path_ + "'\n";
  }

 private:
  std::string path_;
  UniqueFd fd_;
};

inline Json entry_with(const Json& list, const std::string& key, const std::string& value) {
  for (const Json& entry : list) {
    if (entry[key] == value) return entry;
  }
  throw std::runtime_error("no " + value + " in " + dump_json(list));
}

inline Json state_of(Wire& client, const std::string& device) {
  return entry_with(client.call("hwd.devices")["devices"], "name", device);
}

/// Whether the device came to be offline with `text` in its reason.
inline bool goes_offline_with(Wire& client, const std::string& device, const std::string& text) {
  std::string reason;
  const bool found = eventually([&] {
    reason = state_of(client, device).value("reason", "");
    return reason.find(text) != std::string::npos;
  });
  UNSCOPED_INFO("the reason is: " << reason);
  return found;
}

}  // namespace hwd::test
