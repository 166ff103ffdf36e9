#pragma once

#include <fmt/format.h>

#include <sstream>

#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {

/// A daemon with the recorded LEDs `a` and `b`, and the group `both`.
struct Board {
  /// `more` continues the table of `a`.
  explicit Board(const std::string& more = "") {
    daemon.arguments = {"--hal-path", build_dir() / "tests/e2e/led"};
    write_file(chip("a"), "");
    write_file(chip("b"), "");
    configure(more);
    daemon.start();
  }

  void configure(const std::string& more) {
    std::string config = "[led.both]\nmembers = ['a', 'b']\n";
    for (const char* name : {"b", "a"}) {
      config += fmt::format("[led.{}]\ndriver = 'recorder'\npath = '{}'\nlog = '{}'\n", name,
                            chip(name), daemon.dir / "levels");
    }
    daemon.write_config(config + more);
  }

  std::string chip(const std::string& name) const { return daemon.dir / ("chip-" + name); }
  std::string state_file() const { return daemon.state_dir() + "/led/a.json"; }

  /// The levels that the hardware has had, without repeats.
  std::vector<int> levels(const std::string& led = "a") const {
    std::istringstream lines(read_file(daemon.dir / "levels"));
    std::vector<int> seen;
    std::string name;
    long long time = 0;
    for (int level = 0; lines >> name >> level >> time;) {
      if (name == led && (seen.empty() || seen.back() != level)) seen.push_back(level);
    }
    return seen;
  }

  bool reaches(int level, const std::string& led = "a") const {
    return eventually([&] { return levels(led).back() == level; });
  }

  Daemon daemon;
};

inline Json lit(int brightness, Json more = Json::object()) {
  more.update({{"state", "on"}, {"brightness", brightness}});
  more.emplace("device", "a");
  return more;
}

}  // namespace hwd::test
