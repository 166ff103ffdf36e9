// Sends any bytes to a real server with simulated devices. Whatever comes back must be lines of
// JSON-RPC, and the connection must end without a trace.
#include <sys/socket.h>

#include <csignal>
#include <fstream>

#include "daemon/config/config.hpp"
#include "daemon/drivers/hotplug.hpp"
#include "daemon/server/server.hpp"
#include "protocol/core/json.hpp"
#include "runtime/fd_store.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace hwd;
using namespace hwd::daemon;

namespace {

constexpr const char* board = R"(
led.a = {driver = "sim", persist = false}
led.b = {driver = "sim", persist = false}
led.g = {members = ["a", "b"]}
serial.p = {driver = "sim", buffer_bytes = 256, guard_ms = 0}
beidou.t = {driver = "sim"}
)";

// Ends what would otherwise pile up from one input to the next.
constexpr std::string_view tidy_up =
    R"({"jsonrpc":"2.0","method":"hwd.revoke","params":{"device":"a"}})"
    "\n"
    R"({"jsonrpc":"2.0","method":"hwd.revoke","params":{"device":"b"}})"
    "\n"
    R"({"jsonrpc":"2.0","method":"serial.open","params":{"device":"p","exclusive":true}})"
    "\n"
    R"({"jsonrpc":"2.0","method":"serial.flush","params":{"device":"p"}})";

class Harness {
 public:
  Harness() {
    std::signal(SIGPIPE, SIG_IGN);
    log::set_level(log::Level::error);
    std::filesystem::remove_all(context_.state_dir);
    std::filesystem::create_directories(context_.state_dir);
    const Options options{context_.state_dir / "hwd.toml"};
    std::ofstream(options.config_file) << board;
    Config config = load_config(options);
    fuzz::require(config.problems.empty(), "the simulators load");

    context_.find_device = [this](const std::string& name) {
      const Registry::Entry* entry = registry_.find(name);
      return entry ? entry->device.get() : nullptr;
    };
    registry_.apply(std::move(config.devices), [this](const Registry::Changes&) { loop_.stop(); });
    server_.set_admins(config.admin);
    loop_.run();
  }

  /// Returns what the server said without waiting for a device.
  std::string converse(std::string_view input) {
    int ends[2];
    fuzz::require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0, "a socket");
    UniqueFd client(ends[0]);
    server_.admit(UniqueFd(ends[1]));
    send(client.get(), input.data(), input.size(), 0);
    shutdown(client.get(), SHUT_WR);

    std::string output;
    for (int quiet = 0; quiet < 3; ++quiet) {
      turn_once();
      char buffer[65536];
      for (ssize_t size = 0; (size = read(client.get(), buffer, sizeof buffer)) > 0; quiet = 0) {
        output.append(buffer, size);
      }
    }
    client.reset();
    while (!server_.connections().empty()) turn_once();
    return output;
  }

 private:
  void turn_once() {
    loop_.post([this] { loop_.post([this] { loop_.stop(); }); });
    loop_.run();
  }

  Loop loop_;
  Hotplug hotplug_{loop_};
  Context context_{loop_, hotplug_, std::make_shared<FdStore>(),
                   std::filesystem::read_symlink("/proc/self/exe").string() + ".state"};
  Registry registry_{context_};
  Server server_{context_, registry_, [](const ReloadReply& reply) { reply.send({}); }};
};

void check_message(const Json& message) {
  fuzz::require(message.is_object() && message.value("jsonrpc", "") == "2.0", "it is JSON-RPC");
  fuzz::require(message.count("result") + message.count("error") + message.count("method") == 1,
                "it is a result, an error or an event");
  if (!message.contains("error")) return;
  fuzz::require(message["error"].at("data").at("name") != "internal_error", "no internal error");
}

void compare_trees(std::string_view text) {
  // nlohmann/json takes a NUL for the end.
  const Json expected = text.find('\0') == text.npos ? Json::parse(text, nullptr, false)
                                                     : Json(Json::value_t::discarded);
  try {
    fuzz::require(parse_json(text) == expected,
                  "the document holds what the library's own tree does");
  } catch (const Error& error) {
    fuzz::require(expected.is_discarded() || error.name() == errors::limit,
                  "only what the library refuses is refused");
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static auto* const harness = new Harness;
  const std::string_view input = fuzz::as_text(data, size);
  compare_trees(input.substr(0, input.find('\n')));
  const std::string output = harness->converse(input);
  harness->converse(tidy_up);
  // After serial.stream, however it is spelt, the output is raw.
  if (input.find("stream") != input.npos || input.find("\\u007") != input.npos ||
      input.find("\\u006") != input.npos)
    return 0;

  for (std::size_t start = 0, end = 0; (end = output.find('\n', start)) != output.npos;
       start = end + 1) {
    const Json line = Json::parse(output.substr(start, end - start), nullptr, false);
    for (const Json& message : line.is_array() ? line : Json::array({line})) check_message(message);
  }
  return 0;
}
