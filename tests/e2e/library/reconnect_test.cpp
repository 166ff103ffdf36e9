#include <future>

#include "tests/e2e/library/fixture.hpp"

namespace hwd::test {

using Kind = Notice::Kind;

TEST_CASE("subscriptions and claims come back with the daemon") {
  Board board;
  const Led led = board.connect(true).led("status");
  Heard<LedStatus> heard;
  const Subscription subscription = led.on_change(heard.callback());
  Claim claim = led.claim(LedState::on(), 30);

  for (const std::uint8_t round : {1, 2}) {
    board.daemon.kill();
    REQUIRE(eventually([&] { return board.told(Kind::disconnected) == round; }));
    claim.update(LedState::on(round));
    board.daemon.start();
    REQUIRE(eventually([&] { return board.told(Kind::reconnected) == round; }));

    const LedStatus status = led.set(LedState::blink(round * 100ms));
    CHECK(status.state == LedState::on(round));
    CHECK(status.claims.at(0).priority == 30);
    CHECK(
        eventually([&] { return !heard.all().empty() && heard.all().back().base == status.base; }));
  }
  CHECK(board.notices.all().size() == 4);
}

TEST_CASE("without reconnection, each loss is reported and calls fail") {
  Board board;
  const Led led = board.connect().led("status");
  const Subscription subscription = led.on_change([](const LedStatus&) {});
  const Claim claim = led.claim(LedState::on());
  board.daemon.stop();

  board.notices.await(3);
  CHECK(board.told(Kind::disconnected) == 1);
  CHECK(board.told(Kind::subscription_lost) == 1);
  CHECK(board.told(Kind::claim_lost) == 1);
  CHECK_FALSE(subscription.active());
  CHECK(error_of([&] { led.get(); }).name() == errors::disconnected);
}

TEST_CASE("a call made during an outage waits for the daemon, within its time-out") {
  Board board;
  const Led led = board.connect(true).led("status");
  board.daemon.kill();
  CHECK(error_of([&] { led.get(30ms); }).name() == errors::disconnected);
  auto status = std::async([&] { return led.set(LedState::on()); });
  board.daemon.start();
  CHECK(status.get().state == LedState::on());
}

TEST_CASE("a lock is reported lost and is not taken again") {
  Board board;
  const Client client = board.connect(true);
  const Serial port = client.serial("meter");
  Lock lock = port.lock();
  board.daemon.kill();
  board.daemon.start();

  REQUIRE(eventually([&] { return board.told(Kind::lock_lost) == 1; }));
  CHECK_FALSE(client.serial("meter").status().holder);
  CHECK(error_of([&] { port.write("unguarded"); }).name() == errors::cancelled);
  lock.release();
  port.write("shared");
  CHECK(board.device.receive(6) == "shared");
}

TEST_CASE("a request that was cut off is not repeated") {
  Board board;
  const Serial port = board.connect(true).serial("meter");
  auto reply = std::async([&] { return port.transact("once", {"\n"}, patience); });
  CHECK(board.device.receive(4) == "once");
  board.daemon.kill();
  board.daemon.start();

  CHECK(error_of([&] { reply.get(); }).name() == errors::disconnected);
  port.write("next");
  CHECK(board.device.receive(4) == "next");
}

TEST_CASE("a reader gets what the new daemon read before it came back, and nothing twice") {
  Board board;
  const Client client = board.connect(true, Delivery::poll);
  const Serial port = client.serial("meter");
  Heard<SerialData> heard;
  const Subscription subscription = port.on_data(heard.callback(), {100});
  board.device.send("before ");
  REQUIRE(dispatch_until(client, [&] { return bytes_of(heard) == "before "; }));

  board.daemon.kill();
  board.daemon.start();
  REQUIRE(eventually([&] { return port.status().open; }));
  board.device.send("after");
  REQUIRE(eventually([&] { return port.status().rx_bytes == 5; }));
  CHECK(dispatch_until(client, [&] { return bytes_of(heard) == "before after"; }));
  CHECK(std::ranges::count(heard.all(), true, &SerialData::interrupted) == 1);
}

TEST_CASE("what the new config lacks is reported lost, and the rest comes back") {
  Board board("[led.spare]\ndriver = 'sim'\n");
  const Client client = board.connect(true);
  const Claim kept = client.led("status").claim(LedState::on());
  const Claim dropped = client.led("spare").claim(LedState::on());
  board.daemon.kill();
  board.daemon.start(board.config());

  REQUIRE(eventually([&] { return board.told(Kind::reconnected) > 0 && !dropped.active(); }));
  CHECK(eventually([&] { return board.told(Kind::claim_lost) == 1; }));
  CHECK(eventually([&] { return client.led("status").get().claims.size() == 1; }));
}

TEST_CASE("a reload that reopens a device ends its claims, but not its subscriptions") {
  Board board("[led.spare]\ndriver = 'sim'\n");
  const Client client = board.connect(true);
  const Led led = client.led("spare");
  const Claim claim = led.claim(LedState::on());
  Heard<LedStatus> heard;
  const Subscription subscription = led.on_change(heard.callback());
  board.daemon.write_config(board.config("[led.spare]\ndriver = 'sim'\npersist = false\n"));
  client.call("hwd.reload");

  CHECK(board.notices.await(1).front().kind == Kind::claim_lost);
  led.set(LedState::blink());
  CHECK(eventually(
      [&] { return !heard.all().empty() && heard.all().back().state == LedState::blink(); }));
}

}  // namespace hwd::test
