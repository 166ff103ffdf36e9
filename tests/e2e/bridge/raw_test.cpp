#include "tests/e2e/bridge/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

/// A client that is known to be served.
UniqueFd attached(const Board& board, const BridgeProcess& bridge, const std::string& name = "a") {
  const std::size_t readers = board.status()["readers"];
  UniqueFd client = bridge.connect(name);
  REQUIRE(eventually([&] { return board.status()["readers"] == readers + 1; }));
  return client;
}

}  // namespace

TEST_CASE("socat talks to a raw port, and hears the reply after its half-close") {
  const Board board;
  const BridgeProcess bridge(board.daemon, entry("a"));
  const std::string request = random_bytes(300'000, 1);
  const std::string reply = random_bytes(300'000, 2);
  Process socat({{"socat", "-t60", "-", "TCP:127.0.0.1:" + bridge.port()}, {}, request});
  CHECK((board.device->receive(request.size()) == request));
  board.device->send(reply);
  CHECK(eventually([&] { return socat.out() == reply; }));
}

TEST_CASE("raw clients each get every byte beside a stalled one, which is told by a reset") {
  const Board board("baud = 115200\nbuffer_bytes = 4194304\n");
  const BridgeProcess bridge(board.daemon, entry("a"));
  const UniqueFd stalled = attached(board, bridge);
  const UniqueFd readers[] = {attached(board, bridge), attached(board, bridge)};

  // In rounds that the buffer holds, so that a busy machine cannot make a good reader a slow one.
  const std::string round = random_bytes(1 << 20);
  const auto is_cut_off = [&] { return board.daemon.log().find("too slowly") != round.npos; };
  for (int i = 0; i < 64 && !is_cut_off(); ++i) {
    board.device->send(round);
    for (const UniqueFd& reader : readers)
      REQUIRE((read_exactly(reader.get(), round.size()) == round));
  }
  CHECK(bridge.logs("it read too slowly"));
  CHECK(ends_in_reset(stalled.get()));
}

TEST_CASE("a raw client's bytes go out although it leaves at once from a talking port") {
  const Board board;
  const BridgeProcess bridge(board.daemon, entry("a"));
  UniqueFd client = attached(board, bridge);
  board.device->send("unread");
  REQUIRE(eventually([&] { return readable(client.get()); }));
  write_all(client.get(), "last words");
  client.reset();
  CHECK(board.device->receive(10) == "last words");
  CHECK(eventually([&] { return board.status()["readers"] == 0; }));
}

TEST_CASE("a client whose bytes cannot be sent is reset, and the others go on") {
  const Board board;
  const std::string protocol = GENERATE("protocol = 'raw'\n", "protocol = 'rfc2217'\n");
  const BridgeProcess bridge(board.daemon, entry("a") + entry("locked", protocol) +
                                               entry("viewer", protocol + "read_only = true"));
  const UniqueFd listener = attached(board, bridge);
  const auto is_refused = [&](const std::string& name) {
    const UniqueFd client = bridge.connect(name);
    write_all(client.get(), "lost");
    return ends_in_reset(client.get());
  };
  CHECK(is_refused("viewer"));
  CHECK(bridge.logs("read_only"));
  Wire holder(board.daemon);
  holder.call("serial.open", on_port({{"exclusive", true}}));
  CHECK(is_refused("locked"));
  CHECK(bridge.logs("locked "));
  CHECK(board.status()["tx_bytes"] == 0);
  board.device->send("still here");
  CHECK(read_exactly(listener.get(), 10) == "still here");
}

TEST_CASE("clients stay connected through a restart of hwd and an unplugged port") {
  Board board;
  const BridgeProcess bridge(board.daemon, entry("a") + entry("b", "protocol = 'rfc2217'"));
  const UniqueFd clients[] = {attached(board, bridge, "a"), attached(board, bridge, "b")};
  const std::size_t greeting_size = 15;
  read_exactly(clients[1].get(), greeting_size);
  const auto all_hear = [&](const std::string& text) {
    board.device->send(text);
    for (const UniqueFd& client : clients) REQUIRE(read_exactly(client.get(), text.size()) == text);
  };

  // What the new daemon reads before the bridge is back must arrive too.
  bridge.process->signal(SIGSTOP);
  GENERATE(true, false) ? board.daemon.kill() : static_cast<void>(board.daemon.stop());
  board.daemon.start();
  board.say("early");
  bridge.process->signal(SIGCONT);
  for (const UniqueFd& client : clients) REQUIRE(read_exactly(client.get(), 5) == "early");
  CHECK(bridge.logs("restart of hwd"));

  board.daemon.kill();
  board.daemon.start();
  all_hear("restarted");

  board.device.reset();
  Wire(board.daemon).await_online("p", false);
  CHECK(ends_in_reset(bridge.connect("a").get()));
  CHECK(ends_in_reset(bridge.connect("b").get()));
  CHECK(falls_asleep(bridge.process->pid()));
  board.device.emplace(board.link());
  Wire(board.daemon).await_online("p");
  all_hear("replugged");
  for (const UniqueFd& client : clients) {
    write_all(client.get(), "up");
    CHECK(board.device->receive(2) == "up");
  }
}

TEST_CASE("the bridge starts before hwd, and names a device that is not there") {
  Daemon daemon;
  const BridgeProcess bridge(daemon, entry("a") + "[tcp.b]\ndevice = 'meter'\nlisten = 0\n");
  daemon.start("[serial.p]\ndriver = 'sim'\n");
  const UniqueFd client = bridge.connect();
  write_all(client.get(), "echo");
  CHECK(read_exactly(client.get(), 4) == "echo");
  CHECK(ends_in_reset(bridge.connect("b").get()));
  CHECK(bridge.logs("there is no device 'meter'"));
}
