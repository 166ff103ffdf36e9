// What happens to a count and to an output's timing when something else in the daemon is slow.
#include <fcntl.h>
#include <sys/file.h>

#include <sstream>

#include "tests/e2e/gpio/fixture.hpp"
#include "tests/support/c_module.hpp"
#include "tests/support/usage.hpp"

using namespace hwd;
using namespace hwd::test;
using namespace std::chrono_literals;

namespace {

Json request_for(const std::string& method, const Json& params, int id) {
  return {{"jsonrpc", "2.0"}, {"id", id}, {"method", method}, {"params", params}};
}

std::chrono::milliseconds loop_time(pid_t pid) {
  std::istringstream status(read_file(fmt::format("/proc/{0}/task/{0}/stat", pid)));
  std::string skipped;
  for (int field = 1; field < 14; ++field) status >> skipped;
  long user = 0, system = 0;
  status >> user >> system;
  return std::chrono::milliseconds((user + system) * 1000 / sysconf(_SC_CLK_TCK));
}

}  // namespace

TEST_CASE("a reload keeps an input counting while another device is slow to close") {
  Daemon daemon;
  build_module(source_dir() / "tests/e2e/modules/gated.c", daemon.dir / "led.gated.default.so",
               {"-DLED"});
  daemon.arguments = {"--hal-path", daemon.dir.path()};
  const UniqueFd gate(open((daemon.dir / "gate").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0644));
  const std::string persist = GENERATE("", "persist = true\n");
  daemon.start(wired("", persist) + "[led.slow]\ndriver = 'gated'\non_exit = 'on'\ngate = '" +
               daemon.dir / "gate" + "'\n");
  Wire client(daemon), admin(daemon);
  pulse_times(client, 3);
  client.call("hwd.subscribe", {{"device", "in"}, {"events", {"device.state"}}});

  REQUIRE(flock(gate.get(), LOCK_EX) == 0);
  daemon.write_config(wired("", persist + "bias = 'pull-down'"));
  const int reload = admin.send("hwd.reload");
  CHECK(client.event("device.state")["online"] == false);
  CHECK(client.event("device.state")["online"] == true);
  pulse_times(client, 20);
  CHECK(line(client, "in")["count"] == 23);
  CHECK_FALSE(admin.answered(reload));
  REQUIRE(flock(gate.get(), LOCK_UN) == 0);
  CHECK(admin.result(reload)["changed"] == Json{"in"});
}

TEST_CASE("a pulse that is being debounced at a reload still counts") {
  Daemon daemon(wired("", "debounce_ms = 60000"));
  Wire client(daemon);
  client.call("gpio.set", to_out(true));
  daemon.write_config(wired("", "debounce_ms = 1"));
  client.call("hwd.reload");
  CHECK(reaches(client, true));
  CHECK(line(client, "in")["count"] == 1);

  daemon.write_config(wired("", "active_low = true"));
  client.call("hwd.reload");
  daemon.write_config(wired());
  client.call("hwd.reload");
  CHECK(line(client, "in")["count"] == 1);
}

TEST_CASE("a pulse ends in the middle of a batch") {
  const Daemon daemon(wired());
  Wire client(daemon);
  Json batch = Json::array({request_for("gpio.pulse", {{"device", "out"}, {"duration_ms", 1}}, 0)});
  for (int id = 1; id < 127; ++id)
    batch.push_back(request_for("gpio.unknown_verb", Json::object(), id));
  batch.push_back(request_for("gpio.get", {{"device", "out"}}, 127));
  client.send_raw(dump_json(batch) + '\n');
  const Json replies = client.next_message();
  REQUIRE(replies.size() == 128);
  for (const Json& reply : replies) {
    if (reply["id"] == 127) CHECK(reply.at("result").at("claims").empty());
  }
}

TEST_CASE("a long line is parsed off the loop and keeps its place among the requests") {
  Daemon daemon(wired());
  Wire client(daemon);
  const pid_t pid = daemon.process().pid();
  const auto [start, item, end, complaint] = GENERATE(
      std::tuple(R"({"jsonrpc":"2.0","id":1,"method":"gpio.get","params":{"device":"in","list":[)",
                 "1,", "1]}}\n", "unknown parameter 'list'"),
      std::tuple("{", R"("methd":[1,1,1,1],)", "\"id\":1}\n", "did you mean 'method'"));
  std::string huge = start;
  while (huge.size() < 400'000) huge += item;
  huge += end;
  const auto all_before = processor_time(pid), loop_before = loop_time(pid);
  for (int round = 0; round < 200 && processor_time(pid) - all_before < 400ms; ++round) {
    client.send_raw(huge + dump_json(request_for("hwd.info", Json::object(), 2)) + '\n');
    REQUIRE_THAT(client.next_message()["error"]["message"].get<std::string>(), contains(complaint));
    REQUIRE(client.next_message()["id"] == 2);
  }
  CHECK(loop_time(pid) - loop_before < (processor_time(pid) - all_before) / 2);
}

TEST_CASE("reloads and saving go on after a time without threads") {
  SKIP_UNLESS(!under_sanitizer, "a sanitizer has its own pthread_create");
  Daemon daemon;
  build_module(source_dir() / "tests/e2e/gpio/no_threads.c", daemon.dir / "no_threads.so");
  const std::string flag = daemon.dir / "no-threads";
  daemon.env = {"LD_PRELOAD=" + daemon.dir / "no_threads.so", "NO_THREADS=" + flag};
  daemon.start(wired("", "persist = true"));
  Wire client(daemon);
  client.await_online("in");

  write_file(flag, "");
  CHECK_THAT(client.refusal("hwd.reload").what(), contains("cannot start a thread"));
  pulse_times(client, 1);
  CHECK(eventually([&] {
    return client.call("hwd.stats")["devices"][0]["counters"]["state_file_failures_total"] > 0;
  }));
  std::filesystem::remove(flag);
  client.call("hwd.reload");
  const std::string file = daemon.state_dir() + "/gpio/in.json";
  REQUIRE(eventually([&] { return std::filesystem::exists(file); }));
  CHECK(parse_json(read_file(file))["count"] == 1);
}

TEST_CASE("a count or an LED's state that cannot be saved shows in top") {
  Daemon daemon;
  write_file(daemon.state_dir(), "a file");
  daemon.start(wired("", "persist = true") + "[led.a]\ndriver = 'sim'\n");
  Wire client(daemon);
  pulse_times(client, 1);
  client.call("led.set", {{"device", "a"}, {"state", "on"}});
  std::string shown;
  CHECK(eventually([&] {
    shown = daemon.run({"hwctl", "top"}).out;
    return shown.find("2 with errors") != shown.npos;
  }));
  CHECK_THAT(shown, contains("failed saves"));
}

TEST_CASE("300 ports start within 1 GiB of addresses") {
  SKIP_UNLESS(!under_sanitizer, "a sanitizer needs more addresses than that");
  Daemon daemon;
  daemon.launcher = {"prlimit", "--as=1073741824"};
  std::string config;
  for (int port = 0; port < 300; ++port)
    config += fmt::format("[serial.p{}]\ndriver = 'sim'\n", port);
  daemon.start(config);
  Wire client(daemon);
  CHECK(eventually([&] {
    const Json devices = client.call("hwd.devices")["devices"];
    return std::count_if(devices.begin(), devices.end(),
                         [](const Json& each) { return each["online"] == true; }) == 300;
  }));
}
