#include <csignal>
#include <thread>

#include "tests/e2e/library/fixture.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {
namespace {

Client sharing_client(Board& board, bool reconnect = false, Delivery delivery = Delivery::thread) {
  Client client = board.connect(reconnect, delivery);
  client.share_connections();
  return client;
}

/// The connections that hear some device.
std::ptrdiff_t listeners(Wire& wire) {
  return std::ranges::count_if(wire.call("hwd.clients").at("clients"), [](const Json& client) {
    return !client.at("subscriptions").empty();
  });
}

}  // namespace

TEST_CASE("a hundred claims and subscriptions share a connection, also after a restart") {
  Board board("[led.alarm]\ndriver = 'sim'\n");
  const Delivery delivery = GENERATE(Delivery::thread, Delivery::poll);
  const Client client = sharing_client(board, true, delivery);
  const auto until = [&](const std::function<bool()>& done) {
    return delivery == Delivery::poll ? dispatch_until(client, done) : eventually(done);
  };
  const Led leds[] = {client.led("status"), client.led("alarm")};
  std::vector<Claim> claims;
  claims.reserve(100);
  for (int n = 0; n < 100; ++n) claims.push_back(leds[n % 2].claim(LedState::on(n + 1), n));
  board.daemon.kill();
  board.daemon.start();
  REQUIRE(until([&] { return board.told(Notice::Kind::reconnected) == 1; }));
  CHECK(leds[0].get().claims.size() == 50);

  std::atomic<int> heard[2] = {0, 0};
  std::vector<Subscription> subscriptions;
  subscriptions.reserve(100);
  for (int n = 0; n < 100; ++n) {
    subscriptions.push_back(leds[n % 2].on_change([&heard, n](const auto&) { ++heard[n % 2]; }));
  }
  Wire wire(board.daemon);
  CHECK(listeners(wire) == 1);
  claims[99].release();
  CHECK(leds[1].get().state == LedState::on(98));
  REQUIRE(until([&] { return heard[1] == 50; }));
  CHECK(heard[0] == 0);

  subscriptions.clear();
  claims.clear();
  CHECK(leds[0].get().claims.empty());
  CHECK(until([&] { return wire.call("hwd.clients").at("clients").size() == 2; }));
}

TEST_CASE("a revocation ends only the claim that it names") {
  Board board;
  const Led led = sharing_client(board).led("status");
  Heard<LedStatus> heard;
  const Subscription subscription = led.on_change(heard.callback());
  Claim weak = led.claim(LedState::on(1), 1);
  Claim strong = led.claim(LedState::on(2), 2);
  strong.update(LedState::on(3));
  REQUIRE(led.get().claims.size() == 2);

  Wire(board.daemon).call("hwd.revoke", {{"device", "status"}, {"claim", led.get().claims[0].id}});
  REQUIRE(eventually([&] { return board.told(Notice::Kind::claim_lost) == 1; }));
  CHECK(error_of([&] { strong.update(LedState::on()); }).name() == errors::cancelled);
  weak.update(LedState::on(4));
  CHECK(eventually([&] { return heard.await(1).back().state == LedState::on(4); }));
  CHECK(subscription.active());
  CHECK(board.notices.all().size() == 1);
}

TEST_CASE("a shared claim that times out is not left behind, nor deaf to its revocation") {
  Board board;
  const Led led = sharing_client(board).led("status");
  Claim kept = led.claim(LedState::on(1));
  board.daemon.process().signal(SIGSTOP);
  CHECK(error_of([&] { const Claim late = led.claim(LedState::on(2), 9, 1ms); }).name() ==
        errors::timeout);
  CHECK(error_of([&] { kept.update(LedState::on(3), 1ms); }).name() == errors::timeout);
  board.daemon.process().signal(SIGCONT);
  // Its reply comes after all of the above.
  led.claim(LedState::off()).release();

  const LedStatus status = led.get();
  REQUIRE(status.claims.size() == 1);
  CHECK(status.state == LedState::on(1));
  Wire(board.daemon).call("hwd.revoke", {{"device", "status"}});
  CHECK(eventually([&] { return !kept.active(); }));
}

TEST_CASE("subscriptions that share keep their own options, and end one by one") {
  Board board;
  const Client client = sharing_client(board);
  const Serial port = client.serial("meter");
  const Claim anchor = client.led("status").claim(LedState::on());
  Heard<SerialData> bytes, lines;
  Heard<Event> first, second;
  const EventFilter plain{"meter", {"serial.data"}};
  Subscription subscriptions[] = {port.on_data(lines.callback(), {.lines = true}),
                                  client.subscribe(plain, first.callback()),
                                  client.subscribe(plain, second.callback())};
  CHECK(error_of([&] {
          const Subscription misspelt =
              client.subscribe({"meter", {"serial.data", "serial.dada"}}, {});
        }).name() == errors::invalid_params);
  subscriptions[1].release();
  board.device.send("a");
  CHECK(parse_json(second.await(1)[0].json).at("base64") == "YQ==");
  board.device.send("b\n");
  CHECK(lines.await(1)[0].bytes == "ab\n");
  CHECK(first.all().empty());

  // The next takes the place of the one that left, and starts afresh.
  subscriptions[0].release();
  subscriptions[0] = port.on_data(bytes.callback(), {.history_bytes = 2, .lines = true});
  CHECK(bytes.await(1)[0].bytes == "b\n");
  for (Subscription& subscription : subscriptions) subscription.release();
  CHECK(eventually([&] { return port.status().readers == 0; }));
}

TEST_CASE("threads claim and subscribe on a shared connection") {
  Board board;
  const Led led = sharing_client(board).led("status");
  std::atomic<int> heard_own = 0;
  {
    std::vector<std::jthread> threads;
    for (int thread = 0; thread < 4; ++thread) {
      threads.emplace_back([&] {
        for (int round = 0; round < 10; ++round) {
          std::atomic<bool> heard = false;
          const Subscription subscription = led.on_change([&](const auto&) { heard = true; });
          const Claim claim = led.claim(LedState::on());
          heard_own += eventually([&] { return heard.load(); });
        }
      });
    }
  }
  CHECK(heard_own == 40);
  CHECK(led.get().claims.empty());
}

}  // namespace hwd::test
