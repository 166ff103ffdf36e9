#pragma once

#include <fmt/format.h>

#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {

/// The output `out`, which drives the input `in`. Each argument continues that one's table.
inline std::string wired(const std::string& output = "", const std::string& input = "") {
  return fmt::format(
      "[gpio.in]\ndriver = 'sim'\nwire = 'w'\n{}\n"
      "[gpio.out]\ndriver = 'sim'\nwire = 'w'\ndirection = 'output'\n{}\n",
      input, output);
}

inline Json to_out(bool value, Json more = Json::object()) {
  more.update({{"device", "out"}, {"value", value}});
  return more;
}

inline Json line(Wire& client, const std::string& name) {
  return client.call("gpio.get", {{"device", name}});
}

/// Whether the input comes to see this.
inline bool reaches(Wire& client, bool value) {
  return eventually([&] { return line(client, "in")["value"] == value; });
}

inline void listen(Wire& client, const std::string& name) {
  client.call("hwd.subscribe", {{"device", name}, {"events", {"gpio.changed"}}});
}

inline void pulse_times(Wire& client, int count) {
  for (int i = 0; i < count; ++i) {
    const int on = client.send("gpio.set", to_out(true));
    client.call("gpio.set", to_out(false));
    client.result(on);
  }
}

}  // namespace hwd::test
