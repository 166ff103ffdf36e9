#include <sys/socket.h>

#include <sstream>

#include "tests/e2e/bridge/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

Outcome check_config(const std::string& config) {
  const Scratch dir;
  write_file(dir / "bridge.toml", config);
  return run({{program("hwd-bridge"), "--check", "--config", dir / "bridge.toml"}});
}

void require_served(const Board& board, const UniqueFd& client) {
  write_all(client.get(), "!");
  REQUIRE(board.device->receive(1) == "!");
}

}  // namespace

TEST_CASE("a wrong bridge config is refused with its line and its cause") {
  const auto [rest, complaint] = GENERATE(table<std::string, std::string>({
      {"listen = '0.0.0.0:502'", ":3: [tcp.a] 0.0.0.0:502 is not on loopback"},
      {"listen = '[::]:502'", "say who may connect"},
      {"listen = '[::ffff:192.0.2.1]:502'", "192.0.2.1:502 is not on loopback"},
      {"listen = 'board.example:502'", "is no place to listen"},
      {"listen = 65536", "up to 65535"},
      {"", "'listen' is missing"},
      {"lisen = 1", "did you mean 'listen'?"},
      {"listen = 1\nallow = []", ":4: [tcp.a] 'allow' is empty"},
      {"listen = 1\nallow = ['192.0.2.7/24']", "or \"192.0.2.0/24\" for its network"},
      {"listen = 1\nallow = ['192.0.2.0/33']", "neither an address nor a network"},
      {"listen = 1\nallow = ['192.0.2.0/']", "neither an address nor a network"},
      {"listen = 1\nprotocol = 'telnet'", "rfc2217"},
      {"listen = 1\ntimeout_ms = 5", "is for protocol = \"modbus\""},
      {"listen = 1\n[tcp.b]\ndevice = 'q'\nlisten = '[::]:1'\nallow = '::/0'", "taken by [tcp.a]"},
      {"listen = 1\n[tpc.b]", "did you mean 'tcp'?"},
  }));
  const Outcome outcome = check_config("[tcp.a]\ndevice = 'p'\n" + rest);
  CHECK(outcome.status == 1);
  CHECK_THAT(outcome.err, contains("hwd-bridge: error: ") && contains(complaint));
}

TEST_CASE("the examples in the shipped bridge config are good, and none is in force") {
  const std::string shipped = read_file(source_dir() / "systemd/bridge.toml");
  CHECK_THAT(check_config(shipped).out, contains("TCP ports: 0; MQTT devices: 0"));
  std::string examples;
  std::istringstream lines(shipped);
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with('#') && !line.starts_with("# ")) examples += line.substr(1) + '\n';
  }
  CHECK_THAT(check_config(examples).out, contains("TCP ports: 2; MQTT devices: 3"));
  CHECK(run({{program("hwd-bridge"), "--config="}}).status == 2);
  CHECK(run({{program("hwd-bridge"), "bridge.toml"}}).status == 2);
}

TEST_CASE("the bridge admits only the allowed addresses, up to its limit") {
  const Board board;
  const BridgeProcess bridge(board.daemon,
                             entry("a", "allow = ['127.0.0.2/31', '::/0']\nmax_clients = 2"));
  CHECK(bridge.logs("listens on 127.0.0.1:"));
  CHECK(ends_in_reset(bridge.connect("a", "127.0.0.1").get()));
  CHECK(ends_in_reset(bridge.connect("a", "127.0.0.4").get()));
  CHECK(bridge.logs("not in 'allow'"));

  const UniqueFd first = bridge.connect("a", "127.0.0.2");
  const UniqueFd second = bridge.connect("a", "127.0.0.3");
  CHECK(ends_in_reset(bridge.connect("a", "127.0.0.2").get()));
  CHECK(bridge.logs("max_clients is 2"));
  require_served(board, first);
  require_served(board, second);

  // One that has finished sending cannot be told from one that is gone.
  shutdown(second.get(), SHUT_WR);
  require_served(board, first);
  require_served(board, first);
  require_served(board, bridge.connect("a", "127.0.0.2"));
  CHECK(ends_in_reset(second.get()));
  require_served(board, first);
}

TEST_CASE("the bridge serves IPv6, and holds it to the allowed addresses") {
  SKIP_UNLESS(run({{"grep", "-q", " lo$", "/proc/net/if_inet6"}}).status == 0,
              "loopback has no IPv6 address");
  const Board board;
  const std::string on_ipv6 = "device = 'p'\nlisten = '[::1]:0'\n";
  const BridgeProcess bridge(board.daemon, "[tcp.a]\n" + on_ipv6 + "allow = '::1'\n[tcp.b]\n" +
                                               on_ipv6 + "allow = ['::2/127', '0.0.0.0/0']\n");
  const auto send = [&](const std::string& name, const std::string& bytes) {
    Command socat{{"socat", "-u", "-", "TCP6:[::1]:" + bridge.port(name)}};
    socat.input = bytes;
    run(socat);
  };
  send("b", "barred");
  CHECK(bridge.logs("not in 'allow'"));
  send("a", "passed");
  CHECK(board.device->receive(6) == "passed");
}

TEST_CASE("a reload of the bridge disturbs only the clients that it concerns") {
  const Board board;
  BridgeProcess bridge(board.daemon, entry("a") + entry("b") + entry("c"));
  const UniqueFd kept = bridge.connect("a");
  const UniqueFd barred = bridge.connect("a", "127.0.0.2");
  const UniqueFd changed = bridge.connect("b");
  const UniqueFd removed = bridge.connect("c");

  CHECK(!bridge.reload("[tcp.a]\ndevice = 'p'\n"));
  // Nothing changes either if an address is taken, here by an entry that stays.
  CHECK(!bridge.reload(entry("a") + "[tcp.d]\ndevice = 'p'\nlisten = " + bridge.port("a")));
  CHECK(bridge.logs("[tcp.d] cannot listen on 127.0.0.1:"));
  for (const UniqueFd* client : {&kept, &barred, &changed, &removed})
    require_served(board, *client);
  require_served(board, bridge.connect("c"));

  REQUIRE(bridge.reload(entry("a", "allow = '127.0.0.1'") + entry("b", "read_only = true") +
                        "[tcp.d]\ndevice = 'p'\nlisten = " + bridge.port("c")));
  for (const UniqueFd* client : {&barred, &changed, &removed}) CHECK(ends_in_reset(client->get()));
  require_served(board, kept);
  require_served(board, bridge.connect("d"));
}

TEST_CASE("the bridge sleeps while its clients are idle, and the kernel probes them") {
  const Board board;
  const BridgeProcess bridge(board.daemon, entry("a") + entry("b", "protocol = 'rfc2217'") +
                                               entry("c", "protocol = 'modbus'"));
  const UniqueFd clients[] = {bridge.connect("a"), bridge.connect("b"), bridge.connect("c")};
  require_served(board, clients[0]);
  require_served(board, clients[1]);
  CHECK(falls_asleep(bridge.process->pid(), std::chrono::milliseconds(1500)));

  // The sixth column starts with the kind of the pending timer, and 2 is keep-alive.
  const std::string local = fmt::format("0100007F:{:04X}", std::stoi(bridge.port("c")));
  CHECK(eventually([&] {
    return run({{"awk", "$2 == \"" + local + "\" && $6 ~ /^02:/", "/proc/net/tcp"}}).out != "";
  }));
}

TEST_CASE("the bridge has only the rights that hwd gives its user") {
  SKIP_UNLESS(geteuid() == 0, "acting as another user needs root");
  const Board board(
      "write = ['0']\n[serial.secret]\ndriver = 'sim'\nread = ['0']\n"
      "[daemon]\nsocket_mode = '0666'\n");
  const BridgeProcess bridge(
      board.daemon,
      entry("a") + entry("b", "protocol = 'rfc2217'") + "[tcp.c]\ndevice = 'secret'\nlisten = 0\n",
      65534);
  CHECK(ends_in_reset(bridge.connect("c").get()));
  CHECK(bridge.logs("secret"));
  output_of(python("import serial, sys; serial.serial_for_url(sys.argv[1])",
                   {"rfc2217://127.0.0.1:" + bridge.port("b") + "?timeout=30"}));
  for (const char* name : {"a", "b"}) {
    const UniqueFd client = bridge.connect(name);
    write_all(client.get(), "forbidden");
    CHECK(ends_in_reset(client.get()));
  }
  CHECK(board.status()["tx_bytes"] == 0);
}
