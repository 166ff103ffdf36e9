#include <atomic>
#include <csignal>
#include <future>
#include <thread>

#include "tests/e2e/library/fixture.hpp"

namespace hwd::test {
namespace {

std::ptrdiff_t entries_in(const char* folder) {
  return std::distance(std::filesystem::directory_iterator(folder), {});
}

}  // namespace

TEST_CASE("threads that share a client each get their own replies") {
  Board board("[serial.echo]\ndriver = 'sim'\n");
  const Client client = board.connect();
  const Serial echo = client.serial("echo");
  const auto work = [&](int thread) {
    int right = 0;
    for (int round = 0; round < 25; ++round) {
      const Led led = client.led("status");
      const Subscription changes = led.on_change([led](const LedStatus&) { led.get(); });
      Claim claim = led.claim(LedState::blink(), thread);
      claim.update(LedState::on());
      const auto own = LedState::on(static_cast<std::uint8_t>(1 + thread * 25 + round));
      const std::string text = std::to_string(own.brightness) + '\n';
      right += led.set(own).base == own && echo.transact(text, {"\n"}, patience) == text;
    }
    return right;
  };
  std::vector<std::future<int>> threads;
  for (int thread = 0; thread < 6; ++thread) {
    threads.push_back(std::async(std::launch::async, work, thread));
  }
  for (auto& thread : threads) CHECK(thread.get() == 25);
  CHECK(client.led("status").get().claims.empty());
  CHECK(board.notices.all().empty());
}

TEST_CASE("a waiting call holds up no other thread") {
  Board board;
  const Serial port = board.connect().serial("meter");
  auto reply = std::async([&] { return port.transact("?", {.length = 1}, patience); });
  CHECK(board.device.receive(1) == "?");
  CHECK(port.status().online);
  board.device.send("!");
  CHECK(reply.get() == "!");
}

TEST_CASE("a lock that another thread is releasing does not count as lost") {
  Board board;
  const Serial port = board.connect().serial("meter");
  auto locker = std::async(std::launch::async, [&] {
    for (int round = 0; round < 100; ++round) port.lock().release();
  });
  do {
    REQUIRE_NOTHROW(port.status());
  } while (locker.wait_for(0s) != std::future_status::ready);
  locker.get();
  CHECK_FALSE(port.status().holder);
}

TEST_CASE("a callback may call, claim, subscribe and end its own subscription") {
  Board board;
  const Delivery delivery = GENERATE(Delivery::thread, Delivery::poll);
  const Client client = board.connect(false, delivery);
  const Serial port = client.serial("meter");
  std::promise<Subscription> own;
  std::atomic<int> calls = 0;
  own.set_value(port.on_data([&](const SerialData& data) {
    const Claim claim = client.led("status").claim(LedState::on());
    const Subscription inner = client.led("status").on_change([](const LedStatus&) {});
    const Lock lock = port.lock();
    own.get_future().get().release();
    port.write(data.bytes);
    ++calls;
  }));

  board.device.send("x");
  REQUIRE(eventually([&] {
    if (delivery == Delivery::poll) client.dispatch();
    return calls == 1;
  }));
  CHECK(board.device.receive(1) == "x");
  CHECK(eventually([&] { return !port.status().holder; }));
}

TEST_CASE("release() waits for a callback that is running") {
  Board board;
  const Led led = board.connect().led("status");
  std::atomic<bool> entered = false;
  std::atomic<bool> left = false;
  Subscription subscription = led.on_change([&](const LedStatus&) {
    entered = true;
    std::this_thread::sleep_for(100ms);
    left = true;
  });
  led.set(LedState::on());
  REQUIRE(eventually([&] { return entered.load(); }));
  subscription.release();
  CHECK(left);
}

TEST_CASE("a callback that throws is reported, and hears later events") {
  Board board;
  const Led led = board.connect().led("status");
  const Subscription subscription = led.on_change([](const LedStatus& status) {
    throw std::runtime_error("at " + std::to_string(status.state.brightness));
  });
  led.set(LedState::on(1));
  led.set(LedState::on(2));
  const auto notices = board.notices.await(2);
  CHECK(board.told(Notice::Kind::callback_failed) == 2);
  CHECK_THAT(notices[1].message, contains("at 2"));
}

TEST_CASE("with Delivery::poll, callbacks run in dispatch() and no thread starts") {
  Board board;
  const auto threads = entries_in("/proc/self/task");
  const Client client = board.connect(true, Delivery::poll);
  const Led led = client.led("status");
  Heard<LedStatus> heard;
  const Subscription subscription = led.on_change(heard.callback());
  REQUIRE(dispatch_until(client, [&] { return !readable(client.event_fd()); }));

  led.set(LedState::on());
  REQUIRE(eventually([&] { return readable(client.event_fd()); }));
  CHECK(heard.all().empty());
  client.dispatch();
  CHECK(heard.all().size() == 1);
  CHECK_FALSE(readable(client.event_fd()));
  CHECK(entries_in("/proc/self/task") <= threads);
}

TEST_CASE("calls to a stuck daemon time out, and late replies go to nobody") {
  Board board;
  const Client client = board.connect();
  const Led led = client.led("status");
  freeze(board.daemon.process());
  const auto times_out = [](auto call) { return error_of(call).name() == errors::timeout; };
  CHECK(times_out([&] { led.set(LedState::on(1), 20ms); }));
  CHECK(times_out([&] { (void)led.claim(LedState::blink(), 0, 20ms); }));
  CHECK(times_out([&] { (void)led.on_change([](const LedStatus&) {}, 20ms); }));
  const Serial port = client.serial("meter");
  CHECK(times_out([&] { (void)port.lock(20ms); }));
  CHECK(times_out([&] { (void)port.stream(true, 0, 20ms); }));

  board.daemon.process().signal(SIGCONT);
  CHECK(led.set(LedState::on(2)).base == LedState::on(2));
  CHECK(eventually([&] { return led.get().claims.empty() && !port.status().holder; }));
}

TEST_CASE("a write that the socket cannot take at once is sent whole, or never") {
  Board board;
  const Serial port = board.connect(true).serial("meter");
  const std::string large(250'000, 'a');
  port.write(large);
  CHECK((board.device.receive(large.size()) == large));

  freeze(board.daemon.process());
  CHECK(error_of([&] { port.write(large + large, 20ms); }).name() == errors::timeout);
  board.daemon.process().signal(SIGCONT);
  port.write("next");
  CHECK(board.device.receive(4) == "next");
}

TEST_CASE("what outlives its client still works, and leaves no descriptor behind") {
  Board board;
  const auto before = entries_in("/proc/self/fd");
  {
    Heard<SerialData> heard;
    const Serial port = board.connect().serial("meter");
    const Lock lock = port.lock();
    const Claim claim = board.connect().led("status").claim(LedState::on());
    const Subscription data = board.connect().serial("meter").on_data(heard.callback());
    board.device.send("x");
    CHECK(heard.await(1).front().bytes == "x");
    CHECK(board.connect().led("status").get().state == LedState::on());
  }
  CHECK(eventually([&] { return entries_in("/proc/self/fd") == before; }));
}

}  // namespace hwd::test
