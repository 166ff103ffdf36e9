#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <termios.h>

#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

termios settings_of(const Pty& device) {
  termios settings{};
  REQUIRE(tcgetattr(device.slave(), &settings) == 0);
  return settings;
}

int descriptors_on_ptys(Daemon& daemon) {
  int count = 0;
  std::error_code gone;
  for (const auto& fd :
       std::filesystem::directory_iterator(fmt::format("/proc/{}/fd", daemon.process().pid()))) {
    count += read_symlink(fd.path(), gone).string().starts_with("/dev/pts/");
  }
  return count;
}

}  // namespace

TEST_CASE("settings reach the tty and are read back") {
  Board board("baud = 19200\nformat = '8N2'\nflow = 'xonxoff'");
  termios settings = settings_of(*board.device);
  CHECK(cfgetospeed(&settings) == B19200);
  CHECK((settings.c_cflag & CSTOPB) != 0);
  CHECK((settings.c_iflag & IXON) != 0);

  Wire client(board.daemon);
  CHECK(client.call("serial.configure", on_port({{"baud", 1'250'000}, {"flow", "rtscts"}})) ==
        R"({"baud":1250000,"data_bits":8,"parity":"none","stop_bits":2,"flow":"rtscts"})"_j);
  CHECK((settings_of(*board.device).c_cflag & CRTSCTS) != 0);
  CHECK(client.refusal("serial.configure", on_port({{"baud", 0}})).name() == "invalid_params");
}

TEST_CASE("a setting that the driver does not take is an error and changes nothing") {
  Board board;
  Wire client(board.daemon);
  for (const char* refused : {R"({"format":"7E1"})", R"({"parity":"mark"})", R"({"rs485":true})"}) {
    Json change = on_port(parse_json(refused));
    change["baud"] = 300;
    CHECK(client.refusal("serial.configure", change).name() == "unsupported");
    const termios settings = settings_of(*board.device);
    CHECK(cfgetospeed(&settings) == B9600);
    CHECK(board.status()["baud"] == 9600);
  }
  CHECK(client.refusal("serial.control", on_port({{"dtr", true}})).name() == "unsupported");
  CHECK_FALSE(board.status().contains("lines"));
}

TEST_CASE("modem lines and breaks show in the status") {
  Daemon daemon("[serial.p]\ndriver = 'sim'\n");
  Wire client(daemon);
  const Json lines = client.call("serial.control", on_port({{"rts", false}}));
  CHECK(lines["cts"] == false);
  CHECK(lines["dtr"] == true);
  client.call("serial.break", on_port({{"duration_ms", 1}}));
  const Json status = client.call("serial.status", on_port());
  CHECK(status["lines"] == lines);
  CHECK(status["errors"]["breaks"] == 1);
}

TEST_CASE("an unplugged port says so at once and comes back as it was") {
  Board board;
  Wire client(board.daemon);
  Wire stream(board.daemon);
  client.call("hwd.subscribe", on_port({{"as", "text"}}));
  stream.call("serial.stream", on_port());
  client.call("serial.configure", on_port({{"baud", 57600}}));
  client.call("serial.write", carrying(std::string(100'000, 'x')));
  const int drained = client.send("serial.write", carrying("old", {{"drain", true}}));
  const int read = client.send("serial.read", on_port({{"timeout_ms", 60'000}}));
  CHECK_FALSE(client.answered(read));

  board.device.reset();
  CHECK(client.event("device.state")["online"] == false);
  CHECK(error_of([&] { client.result(drained); }).name() == "offline");
  CHECK(error_of([&] { client.result(read); }).name() == "offline");
  CHECK(client.refusal("serial.write", carrying("lost")).name() == "offline");
  CHECK(eventually([&] { return descriptors_on_ptys(board.daemon) == 0; }));
  CHECK(falls_asleep(board.daemon.process().pid()));

  board.device.emplace(board.link());
  client.await_online("p");
  const termios settings = settings_of(*board.device);
  CHECK(cfgetospeed(&settings) == B57600);
  client.call("serial.write", carrying("new"));
  CHECK(board.device->receive(3) == "new");
  board.device->send("back");
  CHECK(client.event("serial.data")["text"] == "back");
  CHECK(stream.read_raw(4) == "back");
}

TEST_CASE("a port whose very folder is absent at the start comes online") {
  Daemon daemon;
  const std::string folder = daemon.dir / "serial/by-id";
  daemon.start(fmt::format("[serial.p]\npath = '{}/usb'\n", folder));
  Wire client(daemon);
  CHECK_THAT(client.await_online("p", false)["reason"].get<std::string>(), contains(folder));
  std::filesystem::create_directories(folder);
  const Pty device(folder + "/usb");
  CHECK(client.await_online("p")["driver"] == "tty");
}

TEST_CASE("clients come and go without the port being opened or closed") {
  Board board;
  const UniqueFd visits(inotify_init1(IN_NONBLOCK));
  REQUIRE(inotify_add_watch(visits.get(), board.link().c_str(), IN_OPEN | IN_CLOSE) >= 0);
  for (int i = 0; i < 10; ++i) {
    Wire client(board.daemon);
    client.call("serial.open", on_port());
    client.call("serial.write", carrying("x", {{"drain", true}}));
    client.call("serial.close", on_port());
  }
  CHECK(board.device->receive(10) == "xxxxxxxxxx");
  CHECK_FALSE(readable(visits.get()));
}

TEST_CASE("without keep_open the port is open only while it is used") {
  Board board("keep_open = false");
  const auto is_closed = [&] { return descriptors_on_ptys(board.daemon) == 0; };
  CHECK(board.status()["online"] == true);
  CHECK(is_closed());
  for (int i = 0; i < 5; ++i) {
    Wire(board.daemon).call("serial.write", carrying("x"));
    CHECK(board.device->receive(1) == "x");
  }
  CHECK(eventually(is_closed));

  Wire client(board.daemon);
  client.call("serial.open", on_port());
  CHECK(board.status()["open"] == true);
  client.call("serial.close", on_port());
  CHECK(eventually(is_closed));
  board.device.reset();
  client.await_online("p", false);
  board.device.emplace(board.link());
  client.await_online("p");
  CHECK(is_closed());
}

TEST_CASE("an open on demand that fails keeps no lock") {
  Board board("keep_open = false");
  REQUIRE(flock(board.device->slave(), LOCK_EX) == 0);
  Wire client(board.daemon);
  CHECK(client.refusal("serial.open", on_port({{"exclusive", true}})).name() == "offline");
  CHECK_FALSE(board.status().contains("holder"));
}
