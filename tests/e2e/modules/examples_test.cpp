// The example modules, built as a vendor would, and how the daemon finds modules.
#include <unistd.h>

#include "hal/core/loader.hpp"
#include "tests/e2e/modules/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

const std::string counter_entry = "[counter.visitors]\ndriver = 'memory'\nstart = 100\n";

void start_counter(Board& board, const std::string& config = counter_entry) {
  board.install("examples/modules/counter.c", "counter.memory.default.so");
  board.start(config);
  Wire(board).await_online("visitors");
}

Json module_of(Wire& client, const std::string& device) {
  return entry_with(client.call("hwd.modules")["modules"], "device", device);
}

}  // namespace

TEST_CASE("the example modules are under 100 lines") {
  for (const char* name : {"counter.c", "led_file.c"}) {
    CHECK(std::ranges::count(read_file(source_dir() / "examples/modules" / name), '\n') < 100);
  }
}

TEST_CASE("the example LED module replaces the shipped one as a board variant") {
  Board board;
  const std::string pin = board.dir / "pin";
  write_file(pin, "");
  board.start("[led.status]\ndriver = 'sim'\n");
  Wire client(board);
  CHECK_THAT(module_of(client, "status")["file"], contains("/lib/hwd/hal/led.sim.default.so"));

  // Unless the config names one, the first variant is this machine's board or architecture.
  const bool configured = GENERATE(false, true);
  const auto variant = hal::search_path(configured ? "acme,gateway" : "", {}).variants.front();
  const std::string file = board.install("examples/modules/led_file.c",
                                         "led.sim." + variant + ".so", {"-DDRIVER=\"sim\""});
  board.write_config("[led.status]\ndriver = 'sim'\npath = '" + pin + "'\n" +
                     (configured ? "variant = 'acme,gateway'\n" : ""));
  CHECK(client.call("hwd.reload")["changed"] == Json{"status"});
  client.await_online("status");
  CHECK(module_of(client, "status")["file"] == file);
  CHECK(module_of(client, "status")["name"] == "LED behind a file");
  CHECK(read_file(pin) == "0\n");
  client.call("led.set", {{"device", "status"}, {"state", "on"}});
  CHECK(read_file(pin) == "1\n");

  client.call("led.set", {{"device", "status"}, {"state", "blink"}, {"on_ms", 20}, {"off_ms", 20}});
  for (const char* level : {"0\n", "1\n"}) {
    CHECK(eventually([&] { return read_file(pin) == level; }));
  }
}

TEST_CASE("the example service answers and announces, with a count for each device") {
  Board board;
  start_counter(board, counter_entry + "[counter.other]\ndriver = 'memory'\n");
  Wire client(board);
  client.await_online("other");
  client.call("hwd.subscribe");
  CHECK(client.call("counter.add", {{"device", "visitors"}, {"amount", 3}}) ==
        R"({"count": 103})"_j);
  CHECK(client.event("counter.changed") == R"({"device": "visitors", "count": 103})"_j);
  CHECK(client.call("counter.add", {{"device", "other"}})["count"] == 1);
}

TEST_CASE("a service's parameters and config are validated before it sees them") {
  Board board;
  start_counter(board, counter_entry + "[led.status]\ndriver = 'sim'\n");
  Wire client(board);
  for (const Json& amount : R"([0, 1001, "three", 1.5])"_j) {
    const Error error = client.refusal("counter.add", {{"device", "visitors"}, {"amount", amount}});
    CHECK(error.name() == errors::invalid_params);
    CHECK_THAT(error.what(), contains("amount"));
  }
  CHECK_THAT(client.refusal("counter.add", {{"device", "visitors"}, {"amuont", 1}}).what(),
             contains("amuont"));
  CHECK_THAT(client.refusal("counter.ad", {{"device", "visitors"}}).what(),
             contains("counter.add"));
  CHECK_THAT(client.refusal("counter.add", {{"device", "status"}}).what(), contains("status"));

  board.write_config("[counter.visitors]\ndriver = 'memory'\nstart = -1\n");
  CHECK_THAT(client.refusal("hwd.reload").what(), contains("hwd.toml:3") && contains("start"));
  CHECK(client.call("counter.get", {{"device", "visitors"}})["count"] == 100);
}

TEST_CASE("a service's methods and events need the rights that it declares") {
  SKIP_UNLESS(geteuid() == 0, "acting as other users needs root");
  Board board;
  start_counter(board, "[daemon]\nsocket_mode = '0666'\n" + counter_entry +
                           "read = [61001, 61002]\nwrite = [61002]\n");
  const Json visitors{{"device", "visitors"}};
  Wire stranger(board, Identity{61000, 61000});
  Wire reader(board, Identity{61001, 61001});
  Wire writer(board, Identity{61002, 61002});
  stranger.call("hwd.subscribe");
  reader.call("hwd.subscribe");

  CHECK(stranger.refusal("counter.get", visitors).name() == errors::denied);
  CHECK(reader.refusal("counter.add", visitors).name() == errors::denied);
  CHECK(writer.refusal("counter.reset", visitors).name() == errors::denied);
  CHECK(writer.call("counter.add", visitors)["count"] == 101);
  CHECK(reader.event("counter.changed")["count"] == 101);
  CHECK(stranger.events_so_far().empty());
  CHECK(stranger.call("hwd.modules")["modules"].empty());
  CHECK(Wire(board).call("counter.reset", visitors)["count"] == 0);
}

TEST_CASE("a service that a reload adds is in rpc.discover until one removes it") {
  Board board;
  board.start("");
  Wire client(board);
  board.install("examples/modules/counter.c", "counter.memory.default.so");
  board.write_config(counter_entry);
  client.call("hwd.reload");

  const Json api = client.call("rpc.discover");
  const Json add = entry_with(api["methods"], "name", "counter.add");
  CHECK(add["x-right"] == "write");
  CHECK(entry_with(add["params"], "name", "device")["required"] == true);
  CHECK(entry_with(add["params"], "name", "amount")["schema"]["maximum"] == 1000);
  CHECK(add["result"]["schema"]["properties"]["count"]["type"] == "integer");
  CHECK(entry_with(api["x-events"], "name", "counter.changed")["schema"]["properties"].contains(
      "count"));

  board.write_config("");
  client.call("hwd.reload");
  CHECK_THAT(dump_json(client.call("rpc.discover")), !contains("counter.add"));
}

TEST_CASE("a missing module leaves its device offline and lists the paths tried") {
  Board board;
  board.env = {"HWD_HAL_PATH=" + board.dir / "more"};
  board.start("[led.a]\ndriver = 'gpoi'\nvariant = 'acme'\n[led.b]\ndriver = 'sim'\n" +
              counter_entry);
  Wire client(board);
  client.await_online("b");
  CHECK(goes_offline_with(client, "a", "did you mean 'gpio'"));
  CHECK(goes_offline_with(client, "visitors", "counter.memory"));

  const Json missing = module_of(client, "a");
  CHECK_FALSE(missing.contains("file"));
  const Json& tried = missing["tried"];
  REQUIRE(tried.size() >= 12);
  CHECK(tried[0] == board.dir / "hal/led.gpoi.acme.so");
  CHECK(tried[1] == board.dir / "more/led.gpoi.acme.so");
  CHECK_THAT(tried[2], contains("/hwd/vendor/led.gpoi.acme.so"));
  CHECK_THAT(tried.back(), contains("/hwd/hal/led.gpoi.default.so"));

  board.install("examples/modules/counter.c", "led.gpoi.default.so");
  client.call("hwd.reload");
  CHECK(goes_offline_with(client, "a", "counter.memory"));

  board.install("examples/modules/counter.c", "counter.memory.default.so");
  client.call("hwd.reload");
  client.await_online("visitors");
  CHECK(client.call("counter.get", {{"device", "visitors"}})["count"] == 100);
}

TEST_CASE("a broken module is not replaced by the default") {
  Board board;
  write_file(board.dir / "hal/led.sim.default.so", "not a module at all");
  board.start("[led.a]\ndriver = 'sim'\n");
  Wire client(board);
  CHECK(goes_offline_with(client, "a", "is not a shared object"));
  CHECK(module_of(client, "a")["tried"].back() == board.dir / "hal/led.sim.default.so");
}
