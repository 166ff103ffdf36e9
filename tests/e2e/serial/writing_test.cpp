#include <csignal>
#include <list>

#include "protocol/core/limits.hpp"
#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("writes are never interleaved and survive their client") {
  Board board;
  constexpr std::size_t size = 40'000;
  for (const char letter : {'a', 'b', 'c'}) {
    Wire writer(board.daemon);
    for (int i = 0; i < 2; ++i) {
      CHECK(writer.call("serial.write", carrying(std::string(size, letter)))["written"] == size);
    }
  }
  CHECK(Wire(board.daemon).call("led.set", R"({"device":"led","state":"on"})"_j)["state"] == "on");
  CHECK(falls_asleep(board.daemon.process().pid(), std::chrono::milliseconds(100)));
  std::string order;
  for (int i = 0; i < 6; ++i) {
    const std::string piece = board.device->receive(size);
    REQUIRE(piece.find_first_not_of(piece[0]) == piece.npos);
    order += piece[0];
  }
  CHECK(order == "aabcbc");
}

TEST_CASE("drain replies only when the bytes have gone") {
  Board board;
  Wire client(board.daemon);
  const int drained =
      client.send("serial.write", carrying(std::string(100'000, 'x'), {{"drain", true}}));
  CHECK_FALSE(client.answered(drained));
  board.device->receive(100'000);
  CHECK(client.result(drained)["written"] == 100'000);
}

TEST_CASE("a full queue pushes back on that writer alone") {
  Board board;
  Wire greedy(board.daemon);
  const std::string large(limits::write_queue_bytes - 1000, 'g');
  greedy.call("serial.write", carrying(large));
  const int held = greedy.send("serial.write", carrying(large));
  CHECK_FALSE(greedy.answered(held));
  CHECK(Wire(board.daemon).call("serial.write", carrying("o"))["written"] == 1);
  CHECK(board.status()["queued_bytes"] > large.size());
  board.device->receive(large.size());
  CHECK(greedy.result(held)["written"] == large.size());
  CHECK(std::ranges::count(board.device->receive(large.size() + 1), 'o') == 1);
}

TEST_CASE("a lock keeps writers and settings out and names its holder") {
  Board board;
  Wire holder(board.daemon);
  Wire other(board.daemon);
  holder.call("hwd.subscribe", on_port({{"events", {"device.state"}}}));
  CHECK(holder.call("serial.open", on_port({{"exclusive", true}}))["exclusive"] == true);
  for (const auto& [method, params] : std::vector<std::pair<std::string, Json>>{
           {"serial.write", carrying("x")},
           {"serial.transact", carrying("x", {{"length", 1}})},
           {"serial.configure", on_port({{"baud", 300}})},
           {"serial.control", on_port({{"dtr", false}})},
           {"serial.break", on_port()},
           {"serial.open", on_port({{"exclusive", true}})}}) {
    const Error error = other.refusal(method, params);
    CHECK(error.name() == "busy");
    CHECK_THAT(error.what(), contains(fmt::format("pid {}", getpid())));
    CHECK(parse_json(error.details())["holder"]["pid"] == getpid());
  }
  other.call("serial.open", on_port());
  board.say("all");
  CHECK(other.call("serial.read", on_port({{"as", "text"}}))["text"] == "all");

  SECTION("until it dies") { holder.close(); }
  SECTION("until it closes") { holder.call("serial.close", on_port()); }
  SECTION("until it gives it up") { holder.call("serial.open", on_port({{"exclusive", false}})); }
  SECTION("until it is revoked") {
    CHECK(other.call("hwd.revoke", on_port())["revoked"] == 1);
    CHECK(holder.event("hwd.revoked")["what"] == "exclusive");
  }
  REQUIRE(eventually([&] { return !board.status().contains("holder"); }));
  other.call("serial.write", carrying("y"));
  CHECK(board.device->receive(1) == "y");
}

TEST_CASE("what others queued before a lock does not come between the holder's writes") {
  Board board;
  Wire earlier(board.daemon);
  earlier.call("serial.write", carrying(std::string(100'000, 'e')));
  for (const char* text : {"1", "2", "3"}) earlier.call("serial.write", carrying(text));
  Wire holder(board.daemon);
  holder.call("serial.open", on_port({{"exclusive", true}}));
  for (const char* text : {"A", "B"}) holder.call("serial.write", carrying(text));
  CHECK(board.device->receive(100'005).substr(100'000) == "123AB");
}

TEST_CASE("a flush discards the caller's own bytes and the holder's flush everybody's") {
  Board board;
  Wire other(board.daemon);
  Wire client(board.daemon);
  other.call("serial.write", carrying(std::string(100'000, 'o')));
  client.call("serial.write", carrying("mine"));
  board.say("stale");
  CHECK(client.call("serial.flush", on_port())["discarded"] == 4);
  CHECK(client.call("serial.read", on_port({{"timeout_ms", 0}}))["base64"] == "");
  CHECK(other.call("serial.read", on_port({{"as", "text"}}))["text"] == "stale");

  const Json queued = board.status()["queued_bytes"];
  client.call("serial.open", on_port({{"exclusive", true}}));
  CHECK(client.call("serial.flush", on_port({{"output", true}}))["discarded"] == queued);
  client.call("serial.write", carrying("!"));
  std::string received;
  while (!received.ends_with('!')) received += read_some(board.device->master());
  CHECK(received.size() < 100'000);
}

TEST_CASE("a transaction ends at a delimiter or a length or a gap") {
  Board board;
  Wire client(board.daemon);
  board.say("earlier");
  const auto reply_with = [&](Json ending) {
    ending.update({{"as", "text"}, {"timeout_ms", 20'000}});
    const int id = client.send("serial.transact", carrying("?", ending));
    CHECK(board.device->receive(1) == "?");
    board.say("ab\r\ncd");
    return client.result(id)["text"];
  };
  CHECK(reply_with({{"until", "\r\n"}}) == "ab\r\n");
  CHECK(reply_with({{"until_hex", "0d"}}) == "ab\r");
  CHECK(reply_with({{"length", 5}}) == "ab\r\nc");
  CHECK(reply_with({{"idle_ms", 20}}) == "ab\r\ncd");
  CHECK_THAT(client.refusal("serial.transact", carrying("?")).what(),
             contains("what ends the reply"));
}

TEST_CASE("the next turn and a change of settings wait for a transaction's reply") {
  Board board;
  Wire first(board.daemon);
  Wire second(board.daemon);
  const Json ending{{"until", "\n"}, {"as", "text"}, {"timeout_ms", 20'000}};
  const int a = first.send("serial.transact", carrying("A", ending));
  CHECK(board.device->receive(1) == "A");
  const int configured = second.send("serial.configure", on_port({{"baud", 300}}));
  const int b = second.send("serial.transact", carrying("B", ending));
  CHECK_FALSE(second.answered(configured));
  CHECK(board.status()["tx_bytes"] == 1);
  CHECK(board.status()["baud"] == 9600);

  SECTION("while its client waits") {
    board.device->send("a\n");
    CHECK(first.result(a)["text"] == "a\n");
  }
  SECTION("after its client has died") {
    first.close();
    REQUIRE(eventually([&] { return second.call("hwd.clients")["clients"].size() == 1; }));
    board.device->send("a\n");
  }
  CHECK(board.device->receive(1) == "B");
  board.device->send("b\n");
  CHECK(second.result(b)["text"] == "b\n");
  CHECK(second.result(configured)["baud"] == 300);
}

TEST_CASE("a late reply does not become the next client's answer") {
  Board board("guard_ms = 1000");
  Wire first(board.daemon);
  Wire second(board.daemon);
  const int a = first.send("serial.transact",
                           carrying("A", {{"until", "\n"}, {"timeout_ms", 500}, {"as", "text"}}));
  CHECK(board.device->receive(1) == "A");
  board.device->send("la");
  const int b = second.send("serial.transact", carrying("B", {{"until", "\n"}, {"as", "text"}}));
  const Error overdue = error_of([&] { first.result(a); });
  CHECK(overdue.name() == "timeout");
  CHECK(parse_json(overdue.details())["text"] == "la");
  board.device->send("te\n");
  CHECK(board.device->receive(1) == "B");
  board.device->send("b\n");
  CHECK(second.result(b)["text"] == "b\n");
}

TEST_CASE("a reply without an end is cut off at the limit") {
  Board board("guard_ms = 0");
  Wire client(board.daemon);
  const int id =
      client.send("serial.transact", carrying("?", {{"until", "\n"}, {"timeout_ms", 60'000}}));
  board.device->receive(1);
  board.device->send(std::string(limits::read_bytes + 1, 'x'));
  CHECK(error_of([&] { client.result(id); }).name() == "limit");
}

TEST_CASE("eight clients with a thousand transactions each see no crossed reply") {
  Board board;
  constexpr int clients = 8;
  constexpr int rounds = 1000;
  std::list<std::future<int>> results;
  for (int client = 0; client < clients; ++client) {
    results.push_back(in_background([&, client] {
      Wire wire(board.daemon);
      int right = 0;
      for (int round = 0; round < rounds; ++round) {
        const std::string question = fmt::format("{}:{:04}\n", client, round);
        const Json reply = wire.call(
            "serial.transact",
            on_port({{"text", question}, {"until", "\n"}, {"as", "text"}, {"timeout_ms", 20'000}}));
        right += reply["text"] == "re " + question;
      }
      return right;
    }));
  }
  for (int i = 0; i < clients * rounds; ++i) {
    const std::string question = board.device->receive(7);
    board.device->send("re ");
    board.device->send(question);
  }
  for (auto& result : results) CHECK(result.get() == rounds);
}

TEST_CASE("a transaction behind output that does not move fails and the write stays") {
  Board board("baud = 4000000");
  Wire client(board.daemon);
  client.call("serial.write", carrying(std::string(100'000, 'x')));
  const Error error = client.refusal("serial.transact", carrying("?", {{"length", 1}}));
  CHECK(error.name() == "timeout");
  CHECK_THAT(error.what(), contains("does not move"));
  CHECK(board.device->receive(100'000).back() == 'x');
}

TEST_CASE("a request that flow control held until it failed is not sent later") {
  Board board("baud = 4000000\nflow = 'xonxoff'");
  board.device->send("\x13");
  board.say(".");
  Wire client(board.daemon);
  CHECK(client.refusal("serial.transact", carrying("A", {{"length", 1}})).name() == "timeout");
  board.device->send("\x11");
  const int next =
      client.send("serial.transact", carrying("B", {{"length", 1}, {"timeout_ms", 20'000}}));
  CHECK(board.device->receive(1) == "B");
  board.device->send("b");
  CHECK(client.result(next)["base64"] == to_base64("b"));
}

TEST_CASE("a transaction that would wait for an hour can be ended") {
  Board board("guard_ms = 10");
  Wire hog(board.daemon);
  Wire admin(board.daemon);
  const Json endless = carrying("?", {{"length", 1}, {"timeout_ms", 3'600'000}});
  const int ids[] = {hog.send("serial.transact", endless), hog.send("serial.transact", endless)};
  REQUIRE_FALSE(hog.answered(ids[1]));
  CHECK(board.device->receive(1) == "?");
  SECTION("by an admin") { CHECK(admin.call("hwd.revoke", on_port())["revoked"] == 1); }
  SECTION("by its own flush") { hog.call("serial.flush", on_port()); }
  SECTION("by the flush of the lock's holder") {
    admin.call("serial.open", on_port({{"exclusive", true}}));
    admin.call("serial.flush", on_port());
  }
  for (const int id : ids) CHECK(error_of([&] { hog.result(id); }).name() == "cancelled");
  admin.call("serial.write", carrying("x"));
  CHECK(board.device->receive(1) == "x");
}

TEST_CASE("a stopping daemon sends what it accepted but not for ever") {
  Board board;
  Wire(board.daemon).call("serial.write", carrying(std::string(100'000, 'x')));
  SECTION("the device reads") {
    board.daemon.process().signal(SIGTERM);
    REQUIRE(board.logs("stopping"));
    CHECK(board.device->receive(100'000).back() == 'x');
    CHECK(board.daemon.stop() == 0);
  }
  SECTION("the device does not") {
    CHECK(board.daemon.stop() == 0);
    CHECK_THAT(board.daemon.log(), contains("bytes unsent"));
  }
}
