#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <termios.h>

#include <csignal>

#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

const char* const one_mirror = "pty = ['{0}/m']";

}  // namespace

TEST_CASE("a mirror is one more client and a read-only one sends nothing") {
  Board board("pty = ['{0}/m', {{ path = '{0}/deep/ro', read_only = true, mode = '0604' }}]");
  const UniqueFd program = board.open_mirror();
  const UniqueFd spectator = board.open_mirror("deep/ro");
  const std::string bytes = random_bytes(200'000);
  board.say(bytes);
  for (const int fd : {program.get(), spectator.get()}) {
    const bool is_whole = read_exactly(fd, bytes.size()) == bytes;
    CHECK(is_whole);
  }
  write_all(spectator.get(), "never");
  auto sending = in_background([&] { write_all(program.get(), bytes); });
  const bool is_whole = board.device->receive(bytes.size()) == bytes;
  CHECK(is_whole);
  CHECK(board.status()["tx_bytes"] == bytes.size());

  struct stat status{};
  REQUIRE(fstat(spectator.get(), &status) == 0);
  CHECK((status.st_mode & 0777) == 0604);
  CHECK(board.daemon.stop() == 0);
  CHECK_FALSE(std::filesystem::is_symlink(board.daemon.dir / "m"));
}

TEST_CASE("a mirror has its own owner and is private where the port is") {
  SKIP_UNLESS(geteuid() == 0, "giving a pty away needs root");
  Board board(
      "read = [5001]\npty = ['{0}/m', {{ path = '{0}/theirs', owner = 5001, group = 6000 }}]");
  struct stat status{};
  REQUIRE(stat((board.daemon.dir / "m").c_str(), &status) == 0);
  CHECK((status.st_mode & 0777) == 0600);
  REQUIRE(stat((board.daemon.dir / "theirs").c_str(), &status) == 0);
  CHECK(std::tuple(status.st_uid, status.st_gid, status.st_mode & 0777) ==
        std::tuple(5001U, 6000U, 0660U));
}

TEST_CASE("a mirror that nobody has open blocks nothing and keeps nothing") {
  Board board(one_mirror);
  board.say(random_bytes(2'000'000));
  for (int visit = 0; visit < 5; ++visit) {
    UniqueFd program = board.open_mirror();
    board.say("fresh, and the rest unread");
    CHECK(read_exactly(program.get(), 5) == "fresh");
    ioctl(program.get(), TIOCEXCL);
    program.reset();
    board.say("stale");
  }
  CHECK(falls_asleep(board.daemon.process().pid()));
}

TEST_CASE("closing one of two descriptors on a mirror loses nothing") {
  Board board(one_mirror);
  // Stopped, the daemon sees both opens as one.
  board.daemon.process().signal(SIGSTOP);
  UniqueFd first = board.open_mirror();
  const UniqueFd second = board.open_mirror();
  board.daemon.process().signal(SIGCONT);
  board.say("hello");
  first.reset();
  board.say("!");
  CHECK(read_exactly(second.get(), 6) == "hello!");
}

TEST_CASE("what a short-lived program writes to a mirror is sent") {
  Board board(std::string(one_mirror) + "\nkeep_open = false");
  for (int visit = 0; visit < 200; ++visit) {
    write_all(board.open_mirror().get(), "AT\r");
    REQUIRE(board.device->receive(3) == "AT\r");
  }
}

TEST_CASE("a lock keeps a mirror's writes out and the log says so") {
  Board board(one_mirror);
  Wire holder(board.daemon);
  holder.call("serial.open", on_port({{"exclusive", true}}));
  const UniqueFd program = board.open_mirror();
  write_all(program.get(), "no");
  CHECK(board.logs("2 bytes written to"));
  holder.call("serial.close", on_port());
  write_all(program.get(), "yes");
  CHECK(board.device->receive(3) == "yes");
}

TEST_CASE("pyserial talks through a mirror") {
  SKIP_UNLESS(run({{"/usr/bin/python3", "-c", "import serial"}}).status == 0, "no pyserial");
  Board board(one_mirror);
  for (int visit = 0; visit < 2; ++visit) {
    Process python({{"/usr/bin/python3", "-c",
                     "import serial, sys\n"
                     "port = serial.Serial(sys.argv[1], 115200, timeout=30, exclusive=True)\n"
                     "port.write(bytes(range(256)))\n"
                     "print(port.read(256) == bytes(range(256)))",
                     board.daemon.dir / "m"}});
    board.device->send(board.device->receive(256));
    CHECK(python.wait() == 0);
    CHECK(python.out() == "True\n");
  }
}

TEST_CASE("picocom talks through a mirror") {
  SKIP_UNLESS(is_installed("picocom"), "picocom is not installed");
  Board board(one_mirror);
  const Pty screen;
  Process picocom(
      {.argv = {"picocom", "-b", "115200", board.daemon.dir / "m"}, .terminal = screen.path()});
  std::string shown;
  const auto await_text = [&](const char* text) {
    while (shown.find(text) == shown.npos) shown += read_some(screen.master());
  };
  await_text("Terminal ready");
  screen.send("hello");
  CHECK(board.device->receive(5) == "hello");
  board.device->send("welcome");
  await_text("welcome");
  screen.send("\x01\x18");
  CHECK(picocom.wait() == 0);
}

TEST_CASE("a ZMODEM transfer passes through a mirror") {
  SKIP_UNLESS(is_installed("sz") && is_installed("socat"), "lrzsz or socat is not installed");
  Daemon daemon;
  const Scratch& dir = daemon.dir;
  const std::string content = random_bytes(500'000);
  write_file(dir / "out/firmware.bin", content);
  std::filesystem::create_directory(dir / "in");
  // The receiver is the device at the far end of the port.
  Process receiver(
      {{"sh", "-c", R"(cd "$0/in" && exec socat PTY,link=../tty,rawer,wait-slave EXEC:"rz -b")",
        dir.path()}});
  daemon.start(fmt::format("[serial.p]\npath = '{}'\npty = ['{}']\n", dir / "tty", dir / "m"));
  Wire(daemon).await_online("p");
  CHECK(run({{"sh", "-c", R"(cd "$0/out" && exec sz -b firmware.bin <../m >../m)", dir.path()}})
            .status == 0);
  CHECK(eventually([&] { return read_file(dir / "in/firmware.bin") == content; }));
}

TEST_CASE("the next program finds a fresh terminal at once, whatever the last one left") {
  SKIP_UNLESS(geteuid() == 0, "acting as another user needs root");
  SKIP_UNLESS(run({{"/usr/bin/python3", "-c", "import serial"}}).status == 0, "no pyserial");
  Daemon daemon;
  std::filesystem::permissions(daemon.dir.path(), std::filesystem::perms(0755));
  daemon.start(fmt::format("[serial.p]\ndriver = 'sim'\npty = [{{ path = '{}', mode = '0666' }}]\n",
                           daemon.dir / "m"));
  const Outcome visits = run({.argv = {"/usr/bin/python3", "-c", R"(
import fcntl, os, serial, sys, termios
for visit in range(100):
    port = serial.Serial(sys.argv[1], 19200, parity="E", timeout=30)
    fcntl.ioctl(port.fd, termios.TIOCEXCL)
    for question in b"ab", b"cd":
        port.write(question)
        assert port.read(2) == question
    left = termios.tcgetattr(port.fd)
    left[3] |= termios.ICANON
    termios.tcsetattr(port.fd, termios.TCSANOW, left)
    port.close()
assert not termios.tcgetattr(os.open(sys.argv[1], os.O_RDWR))[3] & termios.ICANON
)",
                                       daemon.dir / "m"},
                              .user = 5001});
  CHECK(visits.err == "");
  CHECK(visits.status == 0);
}

TEST_CASE("programs that follow each other on a mirror are heard in order") {
  Board board(one_mirror);
  // A visit has to fall within microseconds of the link's move.
  for (int round = 0; round < 100; ++round) {
    std::string expected;
    for (int visit = 0; visit < 500; ++visit) {
      const std::string word = std::to_string(visit) + ' ';
      write_all(board.open_mirror().get(), word);
      expected += word;
    }
    REQUIRE(board.device->receive(expected.size()) == expected);
  }
}

TEST_CASE("a program that is far behind and flushes gets only new bytes") {
  Board board(one_mirror);
  const UniqueFd program = board.open_mirror();
  board.say(std::string(180'000, 'o'));
  REQUIRE(falls_asleep(board.daemon.process().pid(), std::chrono::milliseconds(50)));
  tcflush(program.get(), TCIFLUSH);
  board.say("new");
  CHECK(read_exactly(program.get(), 3) == "new");
}

TEST_CASE("a mirror whose path is taken says so, and comes when the path is free") {
  Daemon daemon;
  write_file(daemon.dir / "m", "left by a shell");
  daemon.start(fmt::format("[serial.p]\ndriver = 'sim'\npty = ['{}']\n", daemon.dir / "m"));
  const auto mirror = [&] { return Wire(daemon).call("serial.status", on_port())["mirrors"][0]; };
  CHECK_THAT(mirror().value("error", ""), contains("other than a link"));
  CHECK_THAT(daemon.run({"serialctl", "list"}).out, contains("/m is missing"));
  CHECK(read_file(daemon.dir / "m") == "left by a shell");
  std::filesystem::remove(daemon.dir / "m");
  REQUIRE(eventually([&] { return !mirror().contains("error"); }));
  const UniqueFd program(open((daemon.dir / "m").c_str(), O_RDWR | O_NOCTTY));
  CHECK(eventually([&] { return mirror()["in_use"] == true; }));
}

TEST_CASE("a port follows the rate that a program sets, where its mirror says so") {
  Board board("pty = ['{0}/plain', {{ path = '{0}/m', follow_baud = true }}]");
  const auto set_rate = [](const UniqueFd& program, speed_t rate) {
    termios settings{};
    tcgetattr(program.get(), &settings);
    cfsetspeed(&settings, rate);
    REQUIRE(tcsetattr(program.get(), TCSANOW, &settings) == 0);
  };
  const UniqueFd program = board.open_mirror();
  set_rate(program, B38400);
  write_all(program.get(), "x");
  board.device->receive(1);
  CHECK(board.status()["baud"] == 38400);
  set_rate(program, B1200);
  CHECK(eventually([&] { return board.status()["baud"] == 1200; }));

  const UniqueFd other = board.open_mirror("plain");
  set_rate(other, B300);
  write_all(other.get(), "x");
  board.device->receive(1);
  CHECK(board.status()["baud"] == 1200);
}
