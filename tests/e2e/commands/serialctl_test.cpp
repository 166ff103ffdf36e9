#include "tests/e2e/commands/fixture.hpp"

namespace hwd::test {

TEST_CASE("config takes settings as people type them") {
  const Board board;
  CHECK(board.out({"serialctl", "config", "meter", "8n2", "057600"}) == "57600 8N2\n");
  const termios line = modes_of(board.device);
  CHECK((line.c_cflag & CSTOPB) != 0);
  CHECK(board.out({"serialctl", "config", "meter", "RTSCTS"}) == "57600 8N2 rtscts\n");
  CHECK_THAT(board.out({"serialctl", "status", "meter"}), contains("57600 8N2 rtscts"));
  CHECK_THAT(board.out({"serialctl", "list"}), contains("meter  57600 8N2"));
  CHECK_FALSE(board.err({"serialctl", "config", "meter", "7E1"}).empty());
}

TEST_CASE("control, break and flush reach the port") {
  const Board board("[serial.loop]\ndriver = 'sim'\n");
  CHECK_THAT(board.out({"serialctl", "control", "loop", "--rts", "OFF"}), contains("CTS off"));
  board.out({"serialctl", "break", "loop", "--duration", "1ms"});
  CHECK_THAT(board.out({"serialctl", "status", "loop"}), contains("breaks 1"));
  CHECK(board.out({"serialctl", "flush", "loop"}) == "discarded 0 queued bytes\n");
}

TEST_CASE("write sends escapes, hex, other encodings and standard input") {
  const Board board;
  const std::pair<Words, std::string> cases[] = {
      {{R"(a\r\n\x00\\\e)"}, std::string("a\r\n\0\\\x1b", 6)},
      {{"two", "words", "--eol", "CRLF"}, "two words\r\n"},
      {{"--hex", "0x01", "aB", "CD ef"}, "\x01\xAB\xCD\xEF"},
      {{"--encoding", "GB2312", "北斗"}, "\xB1\xB1\xB6\xB7"},
      {{"--", "-v"}, "-v"},
      {{"[a,b]"}, "[a,b]"},
      {{}, "from\\stdin\n"}};
  for (const auto& [data, bytes] : cases) {
    Words argv{"serialctl", "write", "meter"};
    argv.insert(argv.end(), data.begin(), data.end());
    board.out(argv, "from\\stdin\n");
    CHECK(board.device.receive(bytes.size()) == bytes);
  }
  CHECK_THAT(board.err({"serialctl", "write", "meter", "--file", board.daemon.dir / "absent"}),
             contains("absent: No such file"));
}

TEST_CASE("write sends a file larger than any request, with progress on a terminal") {
  const Board board("baud = 4000000\n");
  const std::string bytes = random_bytes(1'200'000);
  write_file(board.daemon.dir / "image", bytes);
  const Pty screen;
  Process writer =
      board.start_on(screen, {"serialctl", "write", "meter", "--file", board.daemon.dir / "image"});
  CHECK((board.device.receive(bytes.size()) == bytes));
  CHECK_THAT(screen_until(screen, "1200000 of 1200000 bytes"), contains("[#-"));
  CHECK(writer.wait() == 0);
}

TEST_CASE("cat gives a pipe the exact bytes, and has hex and timestamp views") {
  const Board board;
  const std::string bytes = random_bytes(50'000);
  Process reader = board.start({"serialctl", "cat", "meter", "--count", "50000"});
  board.await_listener(reader);
  board.feed(bytes);
  CHECK(reader.wait() == 0);
  CHECK((reader.out() == bytes));

  board.feed("\xB1\xB1\nb\n");
  const auto view = [&board](const Words& options) {
    Words argv{"serialctl", "cat", "meter", "--history", "5", "--count", "5"};
    argv.insert(argv.end(), options.begin(), options.end());
    return board.out(argv);
  };
  CHECK_THAT(view({"--hex"}), contains("0000c350  b1 b1 0a 62 0a ") && contains("|...b.|"));
  CHECK(view({"--encoding", "gbk"}) == "北\nb\n");
  std::string stamped = view({"--timestamps"});
  std::ranges::replace_if(stamped, [](char c) { return c >= '0' && c <= '9'; }, '0');
  CHECK(stamped == "00:00:00.000 \xB1\xB1\n00:00:00.000 b\n");
  CHECK(parse_json(view({"--json", "--hex"})).at("hex") == "b1b10a620a");
  CHECK(board.out({"serialctl", "read", "meter", "--history", "2"}) == "b\n");
  CHECK(board.out({"serialctl", "read", "meter", "--timeout", "10ms"}).empty());
}

TEST_CASE("cat shows a terminal control characters as escapes") {
  const Board board;
  board.feed("\x1b]0;title\a\xC2\x9B\xFF北\rend\r\n");
  const Pty screen;
  const Process reader = board.start_on(screen, {"serialctl", "cat", "meter", "--history", "99"});
  CHECK(screen_until(screen, "end\n") == "\\x1b]0;title\\x07\\u009b\\xff北\nend\n");
}

TEST_CASE("cat ends when its reader does, though the port is silent") {
  const Board board;
  board.feed("one\n");
  const Outcome outcome = run({{"bash", "-o", "pipefail", "-c",
                                R"("$0" cat meter --history 9 | head -1)", program("serialctl")},
                               {"HWD_SOCKET=" + board.daemon.socket()}});
  CHECK(outcome.out == "one\n");
  CHECK(outcome.err.empty());
  CHECK(outcome.status == 0);
}

TEST_CASE("cat tells when the port goes and comes") {
  const Scratch links;
  auto adapter = std::make_unique<Pty>(links / "port");
  const Board board("[serial.usb]\npath = '" + adapter->path() + "'\n");
  Wire(board.daemon).await_online("usb");
  Process reader = board.start({"serialctl", "cat", "usb"});
  board.await_listener(reader);
  adapter.reset();
  REQUIRE(eventually([&] { return has(reader.err(), "'usb' is offline"); }));
  adapter = std::make_unique<Pty>(links / "port");
  REQUIRE(eventually([&] { return has(reader.err(), "'usb' is online"); }));
  adapter->send("back");
  CHECK(eventually([&] { return reader.out() == "back"; }));
}

TEST_CASE("transact prints the reply, or what had come of it") {
  const Board board("[serial.loop]\ndriver = 'sim'\n");
  Process asker = board.start(
      {"serialctl", "transact", "meter", R"(AT\r)", "--until", R"(OK\r\n)", "--timeout", "30s"});
  CHECK(board.device.receive(3) == "AT\r");
  board.device.send("OK\r\n");
  CHECK(asker.wait() == 0);
  CHECK(asker.out() == "OK\r\n");

  CHECK(board.out({"serialctl", "transact", "loop", "--hex", "01", "FF"}) == "01 ff\n");
  CHECK_THAT(
      board.err({"serialctl", "transact", "loop", "half", "--length", "9", "--timeout", "500ms"}),
      contains("what had come: half"));
}

TEST_CASE("term passes keys and bytes on, and gives the terminal back however it ends") {
  const Board board;
  const Pty screen;
  const tcflag_t cooked = cook(screen);
  Process term = board.start_on(screen, {"serialctl", "term", "meter", "--exclusive"});
  screen_until(screen, "q quits");
  CHECK(modes_of(screen).c_lflag != cooked);

  screen.send("ls\x03\x1d\x1d\r");
  CHECK(board.device.receive(5) == "ls\x03\x1d\r");
  board.device.send("\x1b[1mlogin:");
  CHECK_THAT(screen_until(screen, "login:"), contains("\x1b[1m"));

  SECTION("by the escape key") {
    screen.send("\x1dq");
    CHECK(term.wait() == 0);
  }
  SECTION("by a signal") {
    const int number = GENERATE(SIGTERM, SIGHUP, SIGUSR1);
    term.signal(number);
    CHECK(term.wait() == 128 + number);
  }
  SECTION("by losing its lock") {
    board.out({"hwctl", "revoke", "meter"});
    screen_until(screen, "revoked");
    CHECK(term.wait() == 1);
  }
  CHECK(modes_of(screen).c_lflag == cooked);
}

TEST_CASE("lend fails, and says why, if the port is taken back before its command ends") {
  Board board;
  const std::string finish = board.daemon.dir / "finish";
  Process lender = board.start({"serialctl", "lend", "meter", "--", "sh", "-c",
                                "echo up; until [ -e \"$0\" ]; do sleep 0.02; done", finish});
  REQUIRE(eventually([&] { return lender.out() == "up\n"; }));
  std::string reason;
  std::optional<Wire> next_borrower;
  SECTION("by a reload") {
    board.daemon.write_config("[serial.meter]\ndriver = 'sim'\n");
    board.out({"hwctl", "reload"});
    reason = "a reload changed its device";
  }
  SECTION("by an admin, who then borrows it") {
    board.out({"hwctl", "revoke", "meter"});
    next_borrower.emplace(board.daemon).call("serial.suspend", {{"device", "meter"}});
    reason = "an admin revoked it";
  }
  SECTION("by a restart") {
    board.daemon.kill();
    board.daemon.start();
    reason = "the daemon closed the connection";
  }
  write_file(finish, "");
  CHECK(lender.wait() == 1);
  CHECK_THAT(lender.err(), contains("ended before the command did: " + reason));
  if (next_borrower) CHECK(board.ask("serial.status", "meter").at("online") == false);
}

}  // namespace hwd::test
