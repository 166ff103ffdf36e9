#include <future>

#include "tests/e2e/library/fixture.hpp"

namespace hwd::test {

TEST_CASE("a claim's holder is told of each way in which another ends it") {
  Board board;
  const Client client = board.connect();
  const Led led = client.led("status");
  const auto ends_as = [&](const std::string& reason, const std::function<void()>& end) {
    const std::size_t told = board.notices.all().size();
    const Claim claim = led.claim(LedState::on());
    end();
    CHECK_THAT(board.notices.await(told + 1).back().message, contains(reason));
    CHECK_FALSE(claim.active());
  };
  ends_as("released", [&] { led.release(led.get().claims.at(0).id); });
  ends_as("revoked", [&] { client.call("hwd.revoke", R"({"device":"status"})"); });
  ends_as("reload", [&] {
    board.daemon.write_config("[daemon]\n[led.status]\ndriver = 'sim'\npersist = false\n");
    client.call("hwd.reload");
  });
}

TEST_CASE("a lock that is destroyed while its port is unplugged is free") {
  Daemon daemon;
  std::optional<Pty> device(daemon.dir / "tty");
  daemon.start("[serial.p]\npath = '" + device->path() + "'\n");
  const Serial port = Client({daemon.socket(), patience}).serial("p");
  {
    const Lock lock = port.lock();
    device.reset();
    REQUIRE(eventually([&] { return !port.status().online; }));
    CHECK(port.status().holder);
  }
  CHECK_FALSE(port.status().holder);
}

TEST_CASE("a call whose time ran out while it waited for its turn is never carried out") {
  Board board;
  const Client client = board.connect();
  auto first = std::async(std::launch::async, [&] {
    return client.serial("meter").transact("first", {"\n"}, patience);
  });
  REQUIRE(board.device.receive(5) == "first");
  const Serial late = client.serial("meter");
  late.open();
  CHECK(error_of([&] { late.transact("late", {"\n"}, 1ms, 20ms); }).name() == errors::timeout);
  CHECK(error_of([&] { late.write_and_drain("late", 20ms); }).name() == errors::timeout);
  CHECK(error_of([&] { late.configure({.baud = 300}, 20ms); }).name() == errors::timeout);
  REQUIRE(late.status().queued_bytes == 0);

  board.device.send("\n");
  first.get();
  late.write_and_drain("next");
  CHECK(board.device.receive(4) == "next");
  CHECK(late.status().settings.baud == 9600);
}

TEST_CASE("a stream waits for a daemon that restarts, if its client reconnects") {
  Board board;
  const Serial port = board.connect(true).serial("meter");
  board.daemon.stop();
  auto opening = std::async(std::launch::async, [&] { return port.stream(); });
  CHECK(opening.wait_for(50ms) == std::future_status::timeout);
  board.daemon.start();
  const SerialStream stream = opening.get();
  board.device.send("back");
  CHECK(read_exactly(stream.fd(), 4) == "back");
}

TEST_CASE("each stored message is delivered once while reloads reopen the terminal") {
  const auto terminal_with = [](int keep) {
    return "[beidou.t]\ndriver = 'sim'\ndelay_ms = 0\nservice_interval_s = 0\nmargin_ms = "
           "0\nkeep_inbox = " +
           std::to_string(keep) + '\n';
  };
  Board board(terminal_with(1000));
  const Client client = board.connect();
  const Beidou terminal = client.beidou("t");
  Heard<beidou::Message> heard;
  const Subscription subscription = terminal.on_message(heard.callback());
  for (int round = 1; round <= 12; ++round) {
    const std::size_t before = heard.all().size();
    for (int i = 0; i < 4; ++i) terminal.send(1234567, "m");
    heard.await(before + 1);
    board.daemon.write_config(board.config(terminal_with(1000 + round)));
    client.call("hwd.reload");
  }
  REQUIRE(eventually([&] {
    return terminal.status().queued == 0 &&
           heard.all().size() == terminal.inbox(0, 1000).messages.size();
  }));
  std::int64_t expected = 0;
  for (const beidou::Message& message : heard.all()) REQUIRE(message.id == ++expected);
}

}  // namespace hwd::test
