#include "tests/e2e/gpio/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("the strongest claim holds an output until its program dies") {
  const Daemon daemon(wired());
  Wire client(daemon), strong(daemon), weak(daemon);
  CHECK(strong.call("gpio.claim", to_out(false, {{"priority", 9}}))["overridden"] == false);
  CHECK(weak.call("gpio.claim", to_out(true))["overridden"] == true);
  CHECK(line(client, "in")["count"] == 0);
  CHECK(strong.call("gpio.release", {{"device", "out"}})["value"] == true);
  CHECK(line(client, "in")["value"] == true);
  weak.close();
  CHECK(reaches(client, false));
  CHECK(line(client, "out")["claims"].empty());
}

TEST_CASE("a pulse ends without its caller and leaves other claims alone") {
  const Daemon daemon(wired());
  Wire client(daemon), caller(daemon);
  listen(client, "in");
  SECTION("the caller dies") {
    caller.call("gpio.pulse", {{"device", "out"}, {"duration_ms", 50}});
    caller.close();
  }
  SECTION("the caller holds it off") {
    caller.call("gpio.claim", to_out(false));
    caller.call("gpio.pulse", {{"device", "out"}, {"duration_ms", 1}});
    CHECK(eventually([&] { return line(caller, "out")["claims"].size() == 1; }));
    CHECK(line(caller, "out")["claims"][0]["value"] == false);
  }
  CHECK(client.event("gpio.changed")["value"] == true);
  CHECK(client.event("gpio.changed")["value"] == false);
}

TEST_CASE("max_on_ms switches off whoever asked and says why") {
  const Daemon daemon(wired("max_on_ms = 50"));
  Wire client(daemon);
  listen(client, "out");
  const int set = client.send("gpio.set", to_out(true));
  const Json claim = client.call("gpio.claim", to_out(true));
  CHECK(client.result(set)["value"] == true);
  CHECK(client.event("hwd.revoked")["claim"] == claim["claim"]);
  CHECK(client.event("gpio.changed")["value"] == true);
  const Json off = client.event("gpio.changed");
  CHECK(off["value"] == false);
  CHECK(off["cause"] == "max_on_ms");
  CHECK(reaches(client, false));
  CHECK(line(client, "out")["base"] == false);
  CHECK_THAT(client.refusal("gpio.pulse", {{"device", "out"}, {"duration_ms", 51}}).what(),
             contains("longer than the max_on_ms"));
}

TEST_CASE("asking again renews max_on_ms") {
  const Daemon daemon(wired("max_on_ms = 600000"));
  Wire client(daemon);
  client.call("gpio.set", to_out(true));
  REQUIRE(eventually([&] { return line(client, "out")["off_in_ms"] < 599'900; }));
  CHECK(eventually([&] { return client.call("gpio.set", to_out(true))["off_in_ms"] >= 599'900; }));
}

TEST_CASE("a reload adjusts an output without switching it") {
  Daemon daemon(wired());
  Wire client(daemon);
  daemon.write_config(wired("default = true"));
  client.call("hwd.reload");
  CHECK(line(client, "in")["count"] == 0);

  client.call("gpio.claim", to_out(true));
  daemon.write_config(wired("max_on_ms = 600000\non_exit = 'keep'"));
  CHECK(client.call("hwd.reload")["changed"] == Json{"out"});
  CHECK(line(client, "out")["claims"].size() == 1);
  CHECK(line(client, "in")["value"] == true);

  daemon.write_config(wired("max_on_ms = 1"));
  client.call("hwd.reload");
  CHECK(reaches(client, false));
  CHECK(line(client, "in")["count"] == 1);
}

TEST_CASE("an output is at its default after an exit and at the next start") {
  Daemon daemon(wired("persist = true"));
  Wire client(daemon);
  client.call("gpio.set", to_out(true));
  listen(client, "out");
  CHECK(daemon.stop() == 0);
  const Json last = client.event("gpio.changed");
  CHECK(last["value"] == false);
  CHECK(last["cause"] == "exit");
  daemon.start();
  Wire later(daemon);
  CHECK(line(later, "out")["value"] == false);
  CHECK(line(later, "out")["count"] == 1);
}

TEST_CASE("a second output on one wire stays offline and has no value") {
  Daemon daemon(wired());
  Wire client(daemon);
  daemon.write_config(wired() + "[gpio.rival]\ndriver = 'sim'\nwire = 'w'\ndirection = 'output'\n");
  client.call("hwd.reload");
  client.await_online("rival", false);
  const Error error = client.refusal("gpio.set", {{"device", "rival"}, {"value", true}});
  CHECK(error.name() == "offline");
  CHECK_THAT(error.what(), contains("driven by 'out'"));
  CHECK_FALSE(line(client, "rival").contains("value"));
}
