#pragma once

#include <fmt/format.h>

#include <csignal>

#include "tests/support/catch.hpp"
#include "tests/support/pty.hpp"
#include "tests/support/usage.hpp"
#include "tests/support/wait.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {

inline const std::string small_board = R"(
[led.status]
driver = "sim"
[serial.echo]
driver = "sim"
)";

inline const std::string open_socket = "[daemon]\nsocket_mode = \"0666\"\n";
inline const Identity alice{5001, 5001};
inline const Identity bob{5002, 5002, {6000}};

inline std::string request_line(const std::string& method, const Json& params, const Json& id = 1) {
  return dump_json({{"jsonrpc", "2.0"}, {"id", id}, {"method", method}, {"params", params}}) + '\n';
}

inline std::string error_name_in(const Json& reply) {
  return reply.at("error").at("data").at("name");
}

inline bool logs(Daemon& daemon, const std::string& text) {
  return eventually([&] { return daemon.log().find(text) != std::string::npos; });
}

}  // namespace hwd::test
