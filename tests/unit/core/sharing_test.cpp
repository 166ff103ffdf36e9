#include <random>

#include "daemon/serial/pacer.hpp"
#include "daemon/serial/read_cursor.hpp"
#include "daemon/serial/turn.hpp"
#include "daemon/server/subscriptions.hpp"
#include "runtime/fair_queue.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

using namespace hwd;
using namespace hwd::daemon;
using namespace hwd::test;
using namespace std::chrono_literals;

TEST_CASE("each reader of a feed gets every byte or its exact count") {
  for (unsigned seed = 1; seed <= 50; ++seed) {
    std::mt19937 random(seed);
    const std::string all = random_bytes(20'000, seed);
    InputBuffer feed(257);
    InputBuffer::Reader reader(feed, 0, {});
    std::size_t accounted = 0;
    for (std::size_t sent = 0; sent < all.size(); sent = feed.end()) {
      feed.append(std::string_view(all).substr(sent, random() % 300));
      if (random() % 3 == 0) continue;
      accounted += reader.take_lost();
      const std::string bytes = reader.copy(random() % 400);
      REQUIRE(reader.offset() == accounted);
      REQUIRE(bytes == all.substr(accounted, bytes.size()));
      reader.consume(bytes.size());
      accounted += bytes.size();
    }
    REQUIRE(accounted + reader.lost() + reader.available() == all.size());
  }
}

TEST_CASE("a port at a UART's pace is never paused and a faster one only briefly") {
  Pacer pacer;
  Clock::time_point now(1s);
  for (int i = 0; i < 10'000; ++i) pacer.count(400, 4'000'000, now += 1ms);
  CHECK(pacer.may_pause_until() - now < 1ms);
  for (int i = 0; i < 10'000; ++i) pacer.count(65536, 4'000'000, now += 1ms);
  CHECK(pacer.may_pause_until() - now == Pacer::longest_pause);
}

TEST_CASE("a fair queue rotates among owners and keeps each one's order") {
  FairQueue<char> queue;
  for (const char item : std::string("abcd")) queue.push(1, item);
  for (const char item : std::string("XY")) queue.push(2, item);
  queue.push(3, '!');
  const auto drain = [&](std::optional<std::uint64_t> last) {
    std::string order;
    while (!queue.empty()) order += queue.pop(last);
    return order;
  };
  SECTION("in rotation") { CHECK(drain({}) == "aX!bYcd"); }
  SECTION("with one held to the end") { CHECK(drain(1) == "X!Yabcd"); }
  SECTION("with some taken out") {
    CHECK(queue.take_if([](char item) { return item == '!' || item == 'a'; }).size() == 2);
    CHECK(drain({}) == "bXcYd");
  }
}

TEST_CASE("a reply ends at the same byte however it arrives") {
  const std::string received = "AT\r\r\nO\r\nOK\r\nrest";
  const ReplyEnding end{.until = {"OK\r\n"}, .length = 100};
  for (std::size_t cut = 0; cut < 12; ++cut) {
    REQUIRE_FALSE(end.find(received.substr(0, cut), 0, false));
    REQUIRE(end.find(received, cut, false) == 12U);
  }
  CHECK(ReplyEnding{.until = {"OK\r\n"}, .length = 3}.find(received, 0, false) == 3U);
}

TEST_CASE("writes beyond a client's share are accepted as earlier ones go out") {
  WriteWindow backlog;
  int accepted = 0;
  const auto accept = [&] { ++accepted; };
  backlog.add(limits::write_queue_bytes * 2, accept);
  backlog.add(limits::write_queue_bytes, accept);
  backlog.add(1, accept);
  CHECK(accepted == 1);
  backlog.remove(limits::write_queue_bytes * 2, false);
  CHECK(accepted == 2);
  backlog.remove(limits::write_queue_bytes, true);
  CHECK(accepted == 2);
}

TEST_CASE("the latest subscription that covers an event decides") {
  Subscriptions subscriptions;
  const auto plain = std::make_shared<const EventOptions>();
  const auto lines = std::make_shared<const EventOptions>();
  subscriptions.change("", {""}, plain);
  subscriptions.change("port", {""}, nullptr);
  CHECK(subscriptions.options_for("led", "led.changed"));
  CHECK_FALSE(subscriptions.options_for("port", "serial.data"));
  subscriptions.change("", {"serial.data"}, lines);
  CHECK(subscriptions.options_for("port", "serial.data") == lines.get());
  CHECK_FALSE(subscriptions.options_for("port", "device.state"));
  subscriptions.change("", {""}, nullptr);
  CHECK(subscriptions.empty());

  for (std::size_t i = 0; i < limits::subscriptions; ++i) {
    subscriptions.change(std::to_string(i), {""}, plain);
  }
  CHECK(error_of([&] { subscriptions.change("x", {""}, plain); }).name() == "limit");
  CHECK_FALSE(subscriptions.options_for("x", "device.state"));
}

TEST_CASE("rights follow the lists") {
  const Credentials owner{1, {10}};
  const Credentials grouped{2, {20, 21}};
  const Credentials other{3, {30}};
  Access access;
  CHECK(access.allows(other, Right::write));
  CHECK_FALSE(access.allows(other, Right::admin));
  access.write = Principals{{1}, {}};
  CHECK(access.allows(other, Right::read));
  CHECK_FALSE(access.allows(other, Right::write));
  access.read = Principals{{}, {21}};
  CHECK(access.allows(owner, Right::read));
  CHECK(access.allows(grouped, Right::read));
  CHECK_FALSE(access.allows(other, Right::read));
  access.write.reset();
  CHECK_FALSE(access.allows(grouped, Right::write));
  access.admin.groups = {30};
  CHECK(access.allows(other, Right::write));
}
