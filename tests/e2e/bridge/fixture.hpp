#pragma once

#include <csignal>

#include "tests/e2e/serial/fixture.hpp"

namespace hwd::test {

/// The real `hwd-bridge` on loopback. The test fails unless it exits cleanly at the end.
class BridgeProcess {
 public:
  /// With `user`, it runs as that one, which needs root.
  BridgeProcess(const Daemon& daemon, const std::string& config, std::optional<uid_t> user = {});
  ~BridgeProcess();

  /// Returns whether it took the config.
  bool reload(const std::string& config);
  int stop();

  /// The port that the kernel gave to an entry.
  std::string port(const std::string& name = "a") const;
  /// A connection to an entry, from this address of loopback.
  UniqueFd connect(const std::string& name = "a", const char* from = "127.0.0.1") const;
  bool logs(const std::string& text) const;

  Scratch dir;
  std::unique_ptr<Process> process;
};

/// An entry for the port `p`, on a free TCP port.
std::string entry(const std::string& name, const std::string& more = "");

/// Reads to the end, and returns whether that was a reset.
bool ends_in_reset(int fd);

/// Runs Python with Debian's packages, and with these as sys.argv[1:].
Command python(const std::string& script, std::vector<std::string> arguments);
/// What it printed. The test fails unless it succeeds.
std::string output_of(const Command& command);

}  // namespace hwd::test
