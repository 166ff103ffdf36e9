#include "tests/e2e/gpio/fixture.hpp"
#include "tests/support/c_module.hpp"
#include "tests/support/usage.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

void install_counter_as(Daemon& daemon, const std::string& id) {
  const std::string own_id = "\"counter.memory\"";
  std::string source = read_file(source_dir() / "examples/modules/counter.c");
  source.replace(source.find(own_id), own_id.size(), '"' + id + '"');
  write_file(daemon.dir / "module.c", source);
  build_module(daemon.dir / "module.c", daemon.dir / (id + ".default.so"));
  daemon.arguments = {"--hal-path", daemon.dir.path()};
}

}  // namespace

TEST_CASE("every subscriber gets every edge and the count needs none") {
  Daemon daemon(wired());
  Wire client(daemon), first(daemon), second(daemon);
  pulse_times(client, 5);
  CHECK(line(client, "in")["count"] == 5);
  listen(first, "in");
  listen(second, "in");
  pulse_times(client, 100);
  for (Wire* listener : {&first, &second}) {
    std::int64_t last_time = 0;
    for (int edge = 0; edge < 200; ++edge) {
      const Json event = listener->event("gpio.changed");
      REQUIRE(event["value"] == (edge % 2 == 0));
      REQUIRE(event["count"] == 6 + edge / 2);
      REQUIRE(event["monotonic_us"] >= last_time);
      REQUIRE_FALSE(event.contains("lost"));
      last_time = event["monotonic_us"];
    }
  }
  CHECK(client.call("gpio.reset", {{"device", "in"}})["count"] == 105);
  CHECK(line(client, "in")["count"] == 0);
  CHECK(line(client, "out")["count"] == 105);
  CHECK(falls_asleep(daemon.process().pid()));
}

TEST_CASE("an input takes only a level that outlasts its debounce time") {
  const std::string how = GENERATE("", "poll_ms = 5\n");
  const Daemon daemon(wired("", how + "debounce_ms = 20") +
                      "[gpio.slow]\ndriver = 'sim'\nwire = 'w'\ndebounce_ms = 60000\n" + how);
  Wire client(daemon);
  client.call("gpio.set", to_out(true));
  CHECK(reaches(client, true));
  client.call("gpio.set", to_out(false));
  CHECK(reaches(client, false));
  CHECK(line(client, "in")["count"] == 1);
  CHECK(line(client, "slow")["count"] == 0);
}

TEST_CASE("the level that an input starts with is no change") {
  const Daemon daemon(
      "[gpio.a]\ndriver = 'sim'\nbias = 'pull-up'\n"
      "[gpio.b]\ndriver = 'sim'\nbias = 'pull-up'\nactive_low = true\n");
  Wire client(daemon);
  CHECK(line(client, "a") == R"({"device": "a", "direction": "input", "online": true, "value": true,
                                 "count": 0, "claims": []})"_j);
  CHECK(line(client, "b")["value"] == false);
}

TEST_CASE("with persist a count outlives the daemon in a few writes") {
  Daemon daemon(wired());
  Wire client(daemon);
  pulse_times(client, 3);
  daemon.write_config(wired("", "persist = true"));
  client.call("hwd.reload");
  pulse_times(client, 300);
  CHECK(client.call("hwd.stats")["devices"][0]["counters"]["state_file_writes_total"] < 10);
  CHECK(daemon.stop() == 0);
  CHECK(parse_json(read_file(daemon.state_dir() + "/gpio/in.json")) ==
        R"({"version": 1, "count": 303})"_j);
  daemon.start();
  Wire later(daemon);
  CHECK(line(later, "in")["count"] == 303);
  CHECK(line(later, "out")["count"] == 0);
}

TEST_CASE("an input refuses an output's methods") {
  const Daemon daemon(wired());
  Wire client(daemon);
  for (const auto& [method, params] :
       std::map<std::string, Json>{{"gpio.set", R"({"device": "in", "value": true})"_j},
                                   {"gpio.claim", R"({"device": "in", "value": true})"_j},
                                   {"gpio.pulse", R"({"device": "in", "duration_ms": 5})"_j},
                                   {"gpio.release", R"({"device": "in"})"_j}}) {
    const Error error = client.refusal(method, params);
    CHECK(error.name() == "unsupported");
    CHECK_THAT(error.what(), contains("in is an input") && contains(method));
  }
}

TEST_CASE("a key of the other direction is a config error") {
  Daemon daemon;
  for (const auto& [config, cause] : std::map<std::string, std::string>{
           {wired("", "max_on_ms = 5"), "'max_on_ms' goes with direction = \"output\""},
           {wired("debounce_ms = 5"), "'debounce_ms' goes with direction = \"input\""},
           {wired("default = true\nmax_on_ms = 5"), "needs default = false"},
           {"[gpio.a]\nline = 4\n", "`chip` must say"},
           {"[gpio.a]\ndriver = 'chp'\n", "did you mean 'chip'"}}) {
    daemon.write_config(config);
    const Outcome checked = run({{program("hwd"), "--check", "--config", daemon.config_file()}});
    CHECK(checked.status == 1);
    CHECK_THAT(checked.out + checked.err, contains(cause));
  }
}

TEST_CASE("a service module whose kind is gpio is still a service") {
  Daemon daemon;
  install_counter_as(daemon, "gpio.memory");
  daemon.start(wired() + "[gpio.named]\ndriver = 'memory'\n[gpio.implied]\nstart = 7\n");
  Wire client(daemon);
  CHECK(client.call("gpio.add", {{"device", "named"}})["count"] == 1);
  CHECK(client.call("gpio.add", {{"device", "implied"}})["count"] == 8);
  CHECK(line(client, "in")["value"] == false);
}

TEST_CASE("a service module keeps a name that a shipped driver has taken since") {
  Daemon daemon;
  install_counter_as(daemon, "gpio.chip");
  daemon.start(wired() + "[gpio.mine]\ndriver = 'chip'\n");
  Wire client(daemon);
  CHECK(client.call("gpio.add", {{"device", "mine"}})["count"] == 1);
  CHECK(line(client, "in")["value"] == false);
}
