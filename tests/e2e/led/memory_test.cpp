#include "tests/e2e/led/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("the base state is the first level after a restart") {
  Board board("default = 'on'\n");
  Wire(board.daemon).call("led.set", lit(1));
  Wire(board.daemon).call("led.set", lit(42));
  SECTION("after a clean stop") { CHECK(board.daemon.stop() == 0); }
  SECTION("after a crash") {
    REQUIRE(eventually([&] {
      return std::filesystem::exists(board.state_file()) &&
             parse_json(read_file(board.state_file()))["base"]["brightness"] == 42;
    }));
    board.daemon.kill();
  }
  board.daemon.start();
  CHECK(Wire(board.daemon).call("led.get", {{"device", "a"}})["brightness"] == 42);
  CHECK(board.levels() == std::vector{255, 1, 42});
}

TEST_CASE("without persist a restart brings the default") {
  Board board("persist = false\ndefault = { state = 'on', brightness = 3 }\n");
  Wire(board.daemon).call("led.set", lit(42));
  CHECK(board.daemon.stop() == 0);
  board.daemon.start();
  CHECK(board.levels() == std::vector{3, 42, 3});
  CHECK_FALSE(std::filesystem::exists(board.state_file()));
}

TEST_CASE("on_exit chooses the level that stays") {
  const auto [choice, level] =
      GENERATE(std::pair("keep", 42), std::pair("on", 255), std::pair("off", 0));
  Board board(fmt::format("on_exit = '{}'\n", choice));
  Wire client(board.daemon);
  client.call("led.set", lit(42));
  client.call("led.claim", lit(7));
  CHECK(board.daemon.stop() == 0);
  CHECK(board.levels().back() == level);
}

TEST_CASE("a thousand changes are a handful of writes") {
  Daemon daemon("[led.a]\ndriver = 'sim'\n");
  Wire client(daemon);
  for (int i = 0; i < 1000; ++i) client.call("led.set", lit(i % 256));
  const Json counters = client.call("hwd.stats")["devices"][0]["counters"];
  CHECK(counters["changes_total"] == 1000);
  CHECK(counters["state_file_writes_total"] < 10);
}

TEST_CASE("a version 1 state file opens") {
  Board board;
  board.daemon.stop();
  write_file(board.state_file(),
             R"({"base":{"brightness":9,"off_ms":70,"on_ms":30,"state":"blink"},"version":1})");
  board.daemon.start();
  CHECK(Wire(board.daemon).call("led.get", {{"device", "a"}})["base"] ==
        R"({"state":"blink","brightness":9,"on_ms":30,"off_ms":70})"_j);
}

TEST_CASE("a state file that cannot be used is never lost and the LED works") {
  Board board("default = 'on'\n");
  board.daemon.stop();
  const auto [content, kept_as, says] =
      GENERATE(std::tuple(R"({"version":1,"ba)", ".damaged", "is damaged"),
               std::tuple(R"({"version":1,"base":{"state":"pattern","pattern":{"steps":[]}}})",
                          ".damaged", "is damaged"),
               std::tuple(R"({"version":3,"hue":"red"})", "", "newer release"));
  write_file(board.state_file(), content);
  board.daemon.start();
  Wire(board.daemon).call("led.set", lit(42));
  CHECK(board.daemon.stop() == 0);
  CHECK(board.levels() == std::vector{255, 42});
  CHECK(read_file(board.state_file() + kept_as) == content);
  CHECK_THAT(board.daemon.log(), contains(says));
}

TEST_CASE("a disk that takes nothing is reported and the LED works") {
  Daemon daemon;
  SECTION("it is full") {
    std::filesystem::create_directories(daemon.state_dir() + "/led");
    std::filesystem::create_symlink("/dev/full", daemon.state_dir() + "/led/a.json.new");
  }
  SECTION("no folder can be made") { write_file(daemon.state_dir(), "a file"); }
  daemon.start("[led.a]\ndriver = 'sim'\n");
  CHECK(Wire(daemon).call("led.set", lit(42))["brightness"] == 42);
  CHECK(eventually([&] { return daemon.log().find("cannot save") != std::string::npos; }));
  CHECK(Wire(daemon).call("led.set", lit(43))["brightness"] == 43);
}

TEST_CASE("a saved pattern that has left the config gives way to the default") {
  Board board("[pattern.mine]\nsteps = [[9, 1000]]\n");
  Wire(board.daemon).call("led.set", R"({"device":"a","state":"pattern","pattern":"mine"})"_j);
  board.daemon.stop();
  board.configure("default = 'on'\n");
  board.daemon.start();
  CHECK(board.levels().back() == 255);
  CHECK_THAT(board.daemon.log(), contains("no pattern 'mine'"));
}
