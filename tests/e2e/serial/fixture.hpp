#pragma once

#include <fcntl.h>
#include <fmt/format.h>

#include <future>
#include <optional>

#include "protocol/core/bytes.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/pty.hpp"
#include "tests/support/usage.hpp"
#include "tests/support/wait.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {

/// A daemon whose port `p` is a pty, through the real tty module, with the LED `led` beside it.
struct Board {
  /// `more` continues the port's table; {0} in it stands for the scratch directory.
  explicit Board(const std::string& more = "") : device(link()) {
    daemon.start(fmt::format("[led.led]\ndriver = 'sim'\n[serial.p]\npath = '{}'\n", link()) +
                 fmt::format(fmt::runtime(more), daemon.dir.path().string()));
  }

  std::string link() const { return daemon.dir / "tty"; }

  Json status() const { return Wire(daemon).call("serial.status", {{"device", "p"}}); }

  /// Sends from the device, and waits until the daemon has it.
  void say(const std::string& bytes) const {
    const std::size_t total = status()["rx_bytes"].get<std::size_t>() + bytes.size();
    device->send(bytes);
    REQUIRE(eventually([&] { return status()["rx_bytes"] == total; }));
  }

  /// Adds keys to the port's table, and returns what the reload says.
  Json reload_with(const std::string& keys) {
    daemon.write_config(read_file(daemon.config_file()) + '\n' + keys + '\n');
    return Wire(daemon).call("hwd.reload");
  }

  UniqueFd open_mirror(const char* name = "m") const {
    UniqueFd fd(open((daemon.dir / name).c_str(), O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
    REQUIRE(fd);
    return fd;
  }

  Json counter(const char* name) const {
    return Wire(daemon).call("hwd.stats")["devices"].back()["counters"][name];
  }

  bool logs(const std::string& text) const {
    return eventually([&] { return daemon.log().find(text) != std::string::npos; });
  }

  Daemon daemon;
  std::optional<Pty> device;
};

/// Parameters for the port.
inline Json on_port(Json params = Json::object()) {
  params["device"] = "p";
  return params;
}

inline Json carrying(const std::string& bytes, Json params = Json::object()) {
  params["base64"] = to_base64(bytes);
  return on_port(params);
}

/// The bytes of `serial.data` events, which must follow each other without a gap.
inline std::string collect(Wire& listener, std::size_t size, std::size_t offset = 0) {
  std::string bytes;
  while (bytes.size() < size) {
    const Json event = listener.event("serial.data");
    if (event["offset"] != offset + bytes.size() || event.contains("lost")) {
      throw std::runtime_error(fmt::format("a gap after {} bytes", bytes.size()));
    }
    bytes += from_base64(event["base64"].get_ref<const std::string&>());
  }
  return bytes;
}

template <class Work>
auto in_background(Work work) {
  return std::async(std::launch::async, std::move(work));
}

}  // namespace hwd::test
