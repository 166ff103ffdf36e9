#include <csignal>

#include "protocol/core/limits.hpp"
#include "tests/e2e/led/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("a set reaches the hardware before its reply and outlives the caller") {
  Board board;
  Wire watcher(board.daemon);
  watcher.call("hwd.subscribe", {{"device", "a"}});
  CHECK(Wire(board.daemon).call("led.set", lit(40))["overridden"] == false);
  CHECK(board.levels() == std::vector{0, 40});
  Wire(board.daemon).call("led.set", lit(40));
  CHECK(Wire(board.daemon).call("led.get", {{"device", "a"}})["brightness"] == 40);
  CHECK(watcher.event("led.changed")["state"] == "on");
  CHECK(watcher.events_so_far().empty());
}

TEST_CASE("the highest priority shows whatever the order and the later wins a tie") {
  Board board;
  Wire low(board.daemon);
  Wire high(board.daemon);
  const Json blink = R"({"device":"a","state":"blink","priority":10})"_j;
  SECTION("low first") {
    low.call("led.claim", blink);
    high.call("led.claim", lit(20, {{"priority", 20}}));
  }
  SECTION("high first") {
    high.call("led.claim", lit(20, {{"priority", 20}}));
    CHECK(low.call("led.claim", blink)["overridden"] == true);
  }
  CHECK(board.levels().back() == 20);
  CHECK(low.call("led.set", lit(1))["overridden"] == true);
  CHECK(high.call("led.release", {{"device", "a"}})["state"] == "blink");
  CHECK(high.call("led.claim", lit(30, {{"priority", 10}}))["brightness"] == 30);
  high.close();
  low.close();
  CHECK(board.reaches(1));
}

TEST_CASE("a claim says whose it is and ends when its process is killed") {
  SKIP_UNLESS(is_installed("socat"), "socat is not installed");
  Board board;
  Wire watcher(board.daemon);
  watcher.call("hwd.subscribe", {{"device", "a"}});
  Process holder(
      {{"socat", "-,ignoreeof", "UNIX-CONNECT:" + board.daemon.socket()},
       {},
       dump_json({{"jsonrpc", "2.0"}, {"method", "led.claim"}, {"params", lit(9)}}) + '\n'});
  const Json claim = watcher.event("led.changed")["claims"][0];
  CHECK(claim["pid"] == holder.pid());
  CHECK(claim["uid"] == geteuid());
  CHECK(claim["program"] == "socat");
  CHECK(claim.contains("user"));
  holder.signal(SIGKILL);
  CHECK(watcher.event("led.changed")["claims"].empty());
  CHECK(board.reaches(0));
}

TEST_CASE("a timed claim outlives its caller and ends by itself") {
  Board board;
  Wire other(board.daemon);
  const Json kept = Wire(board.daemon).call("led.claim", lit(1, {{"duration_ms", 600'000}}));
  REQUIRE(eventually(
      [&] { return !other.call("led.get", {{"device", "a"}})["claims"][0].contains("client"); }));
  CHECK(other.call("led.get", {{"device", "a"}})["claims"][0]["remaining_ms"] > 500'000);
  other.call("led.claim", lit(2, {{"duration_ms", 50}}));
  CHECK(eventually([&] { return board.levels() == std::vector{0, 1, 2, 1}; }));
  CHECK(other.call("led.release", {{"device", "a"}, {"claim", kept["claim"]}})["state"] == "off");
  CHECK(other.refusal("led.release", {{"device", "a"}, {"claim", kept["claim"]}}).name() ==
        "not_found");
}

TEST_CASE("tags keep a connection's claims apart up to the user's limit") {
  Board board;
  Wire client(board.daemon);
  for (std::size_t i = 0; i < limits::claims_per_user; ++i) {
    client.call("led.claim", lit(1, {{"tag", std::to_string(i)}}));
  }
  CHECK(Wire(board.daemon).refusal("led.claim", lit(1)).name() == "limit");
  CHECK(client.call("led.claim", lit(2, {{"tag", "0"}}))["claims"].size() ==
        limits::claims_per_user);
  CHECK(client.call("led.release", R"({"device":"a","tag":"0"})"_j)["brightness"] == 1);
  CHECK(client.call("led.release", {{"device", "a"}})["claims"].empty());
}

TEST_CASE("an admin sees who holds a claim and revokes it") {
  Board board;
  Wire holder(board.daemon);
  holder.call("hwd.subscribe", R"({"device":"a","events":["device.state"]})"_j);
  const Json id = holder.call("led.claim", lit(5, {{"priority", 7}}))["claim"];
  Wire admin(board.daemon);
  CHECK(admin.call("hwd.clients")["clients"][0]["holds"] ==
        Json{{{"device", "a"}, {"what", "claim"}, {"claim", id}, {"priority", 7}}});
  CHECK(admin.call("hwd.revoke", {{"device", "a"}, {"claim", 999}})["revoked"] == 0);
  CHECK(admin.call("hwd.revoke", {{"device", "a"}})["revoked"] == 1);
  CHECK(holder.event("hwd.revoked")["claim"] == id);
  CHECK(board.reaches(0));
}

TEST_CASE("patterns are built in or configured or given and play their steps") {
  Board board("[pattern.twice]\nsteps = [[200, 150], [50, 150]]\nrepeat = 2\n");
  Wire client(board.daemon);
  const auto pattern = [](const Json& which) {
    return Json{{"device", "a"}, {"state", "pattern"}, {"pattern", which}};
  };
  CHECK(client.call("led.set", pattern("twice"))["pattern"] == "twice");
  CHECK(eventually([&] { return board.levels() == std::vector{0, 200, 50, 200, 50}; }));
  client.call("led.set", pattern(R"({"steps":[{"brightness":3,"duration_ms":9}],"repeat":1})"_j));
  CHECK(board.levels().back() == 3);
  CHECK(client.call("led.set", pattern("sos"))["pattern"] == "sos");
  CHECK_THAT(client.refusal("led.set", pattern("heartbeet")).what(), contains("mean 'heartbeat'"));
  const std::vector<Json> many(limits::pattern_steps + 1, R"({"brightness":3,"duration_ms":9})"_j);
  CHECK_THAT(client.refusal("led.set", pattern({{"steps", many}})).what(), contains("256"));
}

TEST_CASE("a group is claimed as one and its members still arbitrate") {
  Board board;
  Wire client(board.daemon);
  client.call("hwd.subscribe", {{"device", "both"}});
  const Json claimed = client.call("led.claim", lit(8, {{"device", "both"}}));
  CHECK(claimed["members"] == R"(["a","b"])"_j);
  CHECK(claimed["claims"].size() == 1);
  CHECK(board.levels("a").back() == 8);
  CHECK(board.levels("b").back() == 8);
  CHECK(client.events_so_far().size() == 1);

  Wire other(board.daemon);
  CHECK(other.call("led.claim", lit(9, {{"priority", 1}}))["claims"][1]["group"] == "both");
  CHECK(client.event("led.changed")["state"] == "mixed");
  client.call("led.release", {{"device", "both"}});
  CHECK(board.levels("a").back() == 9);
  CHECK(board.levels("b").back() == 0);
}

TEST_CASE("a member that rejoins its group's pattern is in phase with the rest") {
  Board board;
  Wire client(board.daemon);
  client.call("led.claim", lit(7));
  client.call("led.set", R"({"device":"both","state":"pattern","pattern":{"steps":[
      {"brightness":1,"duration_ms":200},{"brightness":2,"duration_ms":600000}]}})"_j);
  REQUIRE(board.reaches(2, "b"));
  client.call("led.release", {{"device", "a"}});
  CHECK(board.levels("a") == std::vector{0, 7, 2});
}

TEST_CASE("a chip that vanishes goes offline and gets its state back") {
  Board board;
  Wire client(board.daemon);
  client.call("hwd.subscribe", R"({"device":"a","events":["device.state"]})"_j);
  client.call("led.set", lit(5));
  std::filesystem::remove(board.chip("a"));
  CHECK(client.event("device.state")["reason"] == "the chip is not there");
  CHECK(client.refusal("led.set", lit(6)).name() == "offline");
  CHECK_THAT(client.await_online("both", false)["reason"].get<std::string>(),
             contains("a is offline"));
  CHECK(client.call("led.claim", lit(7, {{"device", "both"}}))["online"] == false);
  CHECK(board.levels("b").back() == 7);

  write_file(board.chip("a"), "");
  client.await_online("both");
  CHECK(board.levels() == std::vector{0, 5, 7});
}

TEST_CASE("a write that fails is an error and the LED is opened again") {
  Board board;
  Wire client(board.daemon);
  write_file(board.chip("a"), "fail");
  CHECK_THAT(client.refusal("led.set", lit(6)).what(), contains("the bus failed"));
  write_file(board.chip("a"), "");
  client.await_online("a");
  CHECK(client.call("led.set", lit(8))["online"] == true);
  CHECK(board.levels().back() == 8);
}

TEST_CASE("setting the same endless state again does not restart it") {
  Board board("[pattern.slow]\nsteps = [[10, 200], [20, 600000]]\n");
  Wire client(board.daemon);
  const Json slow = R"({"device": "a", "state": "pattern", "pattern": "slow"})"_j;
  client.call("led.set", slow);
  REQUIRE(board.reaches(20));
  const std::vector<int> before = board.levels();
  client.call("led.set", slow);
  CHECK(board.levels() == before);
}
