#include <sys/stat.h>
#include <termios.h>

#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("a reload of settings keeps a port's cursors, bytes and mirrors") {
  Board board("pty = ['{0}/m']");
  const UniqueFd program = board.open_mirror();
  Wire reader(board.daemon);
  reader.call("serial.open", on_port());
  board.say("a");
  for (const char* keys :
       {"baud = 2400", "guard_ms = 5", "buffer_bytes = 256", "keep_open = false"}) {
    CHECK(board.reload_with(keys)["changed"] == Json::array({"p"}));
    board.say("b");
  }
  termios settings{};
  REQUIRE(tcgetattr(board.device->slave(), &settings) == 0);
  CHECK(cfgetospeed(&settings) == B2400);
  CHECK(reader.call("serial.read", on_port({{"as", "text"}})) ==
        R"({"text":"abbbb","offset":0,"lost":0})"_j);
  CHECK(read_exactly(program.get(), 5) == "abbbb");
}

TEST_CASE("new rights keep a port's lock and its mirror's program, and make the mirror private") {
  Board board("pty = ['{0}/m']");
  const UniqueFd program = board.open_mirror();
  Wire holder(board.daemon);
  holder.call("serial.open", on_port({{"exclusive", true}}));
  CHECK(board.reload_with("write = ['4242']")["changed"].empty());
  CHECK(board.status().contains("holder"));
  board.say("still");
  CHECK(read_exactly(program.get(), 5) == "still");
  struct stat status{};
  REQUIRE(stat((board.daemon.dir / "m").c_str(), &status) == 0);
  CHECK((status.st_mode & 0777) == 0600);
}

TEST_CASE("a new rate ends the lock, whose holder counted on the old one") {
  Board board;
  Wire holder(board.daemon);
  holder.call("hwd.subscribe", on_port());
  holder.call("serial.open", on_port({{"exclusive", true}}));
  board.reload_with("baud = 300");
  CHECK(holder.event("hwd.revoked") ==
        R"({"device":"p","what":"exclusive","reason":"reloaded"})"_j);
}

TEST_CASE("a reader of a port that a reload replaced is told of the gap, and gets what followed") {
  Board board;
  Wire reader(board.daemon);
  reader.call("serial.open", on_port());
  board.say("abc");
  board.reload_with("variant = 'other'");
  board.say("d");
  CHECK(reader.call("serial.read", on_port({{"as", "text"}})) ==
        R"({"text":"d","offset":0,"lost":3,"interrupted":true})"_j);
}

TEST_CASE(
    "a setting that the driver refuses at a reload takes the port offline until it is mended") {
  Board board;
  const std::string good = read_file(board.daemon.config_file());
  board.reload_with("data_bits = 5");
  CHECK_THAT(board.status().value("reason", ""), contains("data_bits"));
  board.daemon.write_config(good);
  Wire(board.daemon).call("hwd.reload");
  Wire(board.daemon).await_online("p");
}

TEST_CASE("a buffer that cannot be allocated takes only its port offline") {
  SKIP_UNLESS(!under_sanitizer, "a sanitizer cannot run in a small address space");
  Daemon daemon;
  daemon.launcher = {"prlimit", "--as=900000000"};
  const std::string config = "[led.l]\ndriver = 'sim'\n[serial.p]\ndriver = 'sim'\n";
  daemon.start(config);
  Wire client(daemon);
  daemon.write_config(config + "buffer_bytes = 1073741824\n");
  client.call("hwd.reload");
  CHECK_THAT(client.refusal("serial.open", on_port()).what(), contains("lower `buffer_bytes`"));
  CHECK(client.call("led.get", {{"device", "l"}})["online"] == true);
  daemon.write_config(config);
  client.call("hwd.reload");
  CHECK(client.call("serial.status", on_port())["online"] == true);
}
