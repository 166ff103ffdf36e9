#include "tests/e2e/commands/fixture.hpp"

namespace hwd::test {

TEST_CASE("a wrong command line ends with 2 and names the cause, before any connection") {
  const std::pair<Words, std::string> cases[] = {
      {{"hwctl"}, "Usage: hwctl COMMAND"},
      {{"hwctl", "devcies"}, "did you mean 'devices'"},
      {{"hwctl", "call", "led.get", "[]"}, "must be an object"},
      {{"ledctl", "on"}, "NAME is missing"},
      {{"ledctl", "on", "a", "b"}, "unexpected argument 'b'"},
      {{"ledctl", "on", "a", "--brightnes", "1"}, "did you mean '--brightness'"},
      {{"ledctl", "on", "a", "--brightness", "256"}, "from 0 to 255, not '256'"},
      {{"ledctl", "on", "a", "--brightness", "0x10"}, "not '0x10'"},
      {{"ledctl", "on", "a", "--brightness"}, "--brightness"},
      {{"ledctl", "on", "a", "--duration", "5"}, "with a unit"},
      {{"ledctl", "on", "a", "--priority", "5"}, "ledctl hold"},
      {{"ledctl", "hold", "a", "on", "sleep", "1"}, "goes after --"},
      {{"serialctl", "config", "a", "9X1"}, "9X1"},
      {{"serialctl", "write", "a", "--hex", "0g"}, "hex"},
      {{"serialctl", "write", "a", "C:\\data"}, "bad escape"},
      {{"serialctl", "write", "a", "--encoding", "gb2312", "😀"}, "U+1F600"},
      {{"ledctl", "blink", "a", "--on", "1ms"}, "--on must be from 5 ms"},
      {{"serialctl", "term", "a"}, "not a terminal"},
      {{"serialctl", "transact", "a", "b", "--eol", "A", "--eol=B"},
       "--eol is given twice, as 'A' and 'B'"},
      {{"hwctl", "--timeout", "1s", "led", "--timeout", "2s", "list"}, "--timeout is given twice"},
      {{"ledctl", "--socket", "/a", "list", "--socket", "/b"}, "--socket is given twice"},
      {{"beidouctl", "--device", "a", "card", "--device", "b"}, "--device is given twice"},
      {{"serialctl", "config", "a", "9600", "8N1", "19200"}, "baud is given twice"},
      {{"serialctl", "config", "a", "8N1", "8E1"}, "parity is given twice"},
      {{"serialctl", "config", "a", "rtscts", "--flow", "none"}, "flow is given twice"},
      {{"hwctl", "call", "led.set", R"({"mode":"on","steps":[{}],"mode":"off"})"},
       "'mode' is given twice"},
      {{"beidouctl", "send", "1", "--key=", "two", "words"}, "--key is empty"},
      {{"beidouctl", "send", "12ab", "hi"}, "TO must be"},
      {{"beidouctl", "send", "1", "\xB1\xB1"}, "not UTF-8"},
      {{"beidouctl", "send", "1", "hi", "--mode", "morse"}, "chinese, code or mixed"}};
  for (const auto& [argv, cause] : cases) {
    const Outcome outcome = run_alone(argv);
    CHECK_THAT(outcome.err, contains(cause));
    CHECK(outcome.status == 2);
    CHECK(outcome.out.empty());
  }
}

TEST_CASE("help and version need no daemon") {
  CHECK_THAT(run_alone({"serialctl", "--help"}).out, contains("transact"));
  CHECK_THAT(run_alone({"hwctl", "help", "led", "hold"}).out, contains("--priority N"));
  CHECK(run_alone({"hwctl", "beidou", "send", "-h"}).out ==
        run_alone({"beidouctl", "send", "--help"}).out);
  CHECK(run_alone({"ledctl", "--version"}).out.starts_with("ledctl 0."));
}

TEST_CASE("a socket that is missing or dead gets advice") {
  const Outcome missing = run_alone({"hwctl", "devices"});
  CHECK(missing.status == 1);
  CHECK_THAT(missing.err, contains("there is no socket") && contains("systemctl start hwd"));

  Board board;
  board.daemon.kill();
  CHECK_THAT(board.err({"ledctl", "watch"}), contains("nothing listens") && contains("--socket"));
}

TEST_CASE("a socket that is closed to the user names the group to join") {
  SKIP_UNLESS(geteuid() == 0, "acting as another user needs root");
  const Board board("[daemon]\nsocket_group = 'dialout'\n");
  // The build tree may be closed to other users too.
  const std::string copy = board.daemon.dir / "hwctl";
  std::filesystem::copy(program("hwctl"), copy);
  std::filesystem::copy(build_dir() / "lib/libhwd-client.so.0", board.daemon.dir.path());
  const Outcome outcome = run({.argv = {copy, "--socket", board.daemon.socket(), "devices"},
                               .env = {"LD_LIBRARY_PATH=" + board.daemon.dir.path().string()},
                               .user = 65534});
  CHECK(outcome.status == 1);
  CHECK_THAT(outcome.err, contains("usermod -aG dialout"));
}

TEST_CASE("the option --socket goes before or after the command, and beats HWD_SOCKET") {
  const Board board;
  CHECK(run_alone({"hwctl", "--socket", board.daemon.socket(), "led", "list"}).status == 0);
  CHECK(run_alone({"ledctl", "list", "--socket=" + board.daemon.socket()}).status == 0);
}

TEST_CASE("a repeated list adds up, and an option may repeat its value") {
  const Board board;
  Process monitor = board.start({"hwctl", "--json", "monitor", "--events", "led.changed", "--json",
                                 "--events", "serial.data", "--as", "text", "--as", "text"});
  board.await_listener(monitor);
  board.out({"ledctl", "on", "status"});
  board.feed("x");
  CHECK(eventually(
      [&] { return has(monitor.out(), "led.changed") && has(monitor.out(), "serial.data"); }));
}

TEST_CASE("what is probably not meant as it is read gets a warning") {
  const Board board("[serial.loop]\ndriver = 'sim'\n");
  const Outcome empty = board.daemon.run({"serialctl", "transact", "loop", "x", "--until", ""});
  CHECK(empty.out == "x");
  CHECK_THAT(empty.err, contains("--until is empty"));
  const Outcome octal = board.daemon.run({"serialctl", "transact", "loop", R"(\033)"});
  CHECK(octal.out == '\0' + std::string("33"));
  CHECK_THAT(octal.err, contains("not octal"));
  CHECK(board.daemon.run({"serialctl", "transact", "loop", R"(\01a\0)"}).err.empty());
}

TEST_CASE("hex may be pasted from a page or a terminal") {
  const Board board("[serial.loop]\ndriver = 'sim'\n");
  CHECK(board.out({"serialctl", "transact", "loop", "--hex",
                   "01\u00a002\u3000\x1b[1;31m03\x1b[0m，０Ａ\u200b"}) == "01 02 03 0a\n");
}

TEST_CASE("a time below a millisecond does not become none") {
  const Board board("[serial.loop]\ndriver = 'sim'\n");
  CHECK(board.out({"serialctl", "transact", "loop", "x", "--idle", "0.3ms"}) == "x");
}

TEST_CASE("output that cannot be written is a failure") {
  const Outcome outcome = run({{"sh", "-c", R"("$0" --help >/dev/full)", program("hwctl")}});
  CHECK(outcome.status == 1);
  CHECK_THAT(outcome.err, contains("No space left"));
}

TEST_CASE("a command works with its standard streams closed") {
  const Board board;
  CHECK(run({{"sh", "-c", R"("$0" list <&- >&- 2>&-)", program("ledctl")},
             {"HWD_SOCKET=" + board.daemon.socket()}})
            .status == 0);
}

TEST_CASE("the man pages are clean roff and hold their commands") {
  SKIP_UNLESS(is_installed("groff"), "groff is not installed");
  const std::pair<std::string, std::string> pages[] = {{"hwctl", "hwctl register set NAME VALUE"},
                                                       {"ledctl", "ledctl release NAME CLAIM"},
                                                       {"gpioctl", "gpioctl wait NAME VALUE"},
                                                       {"serialctl", "\\xHH"},
                                                       {"beidouctl", "--device NAME"}};
  for (const auto& [name, part] : pages) {
    const Outcome page = run({{"groff", "-man", "-ww", "-Tascii", "-P-cbou"},
                              {},
                              run_alone({"hwctl", "manual", name}).out});
    CHECK(page.err.empty());
    CHECK_THAT(page.out, contains(part));
  }
}

TEST_CASE("bash completes commands, options and device names") {
  const Board board;
  const auto complete = [&board](const Words& typed) {
    Command bash{
        {"bash", "-c",
         R"(PATH=$0:$PATH; source <(hwctl completion); COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
                     _hwctl "$1"; echo "${COMPREPLY[@]}")",
         build_dir() / "bin"},
        {"HWD_SOCKET=" + board.daemon.socket()}};
    bash.argv.insert(bash.argv.end(), typed.begin(), typed.end());
    return run(bash).out;
  };
  CHECK(complete({"hwctl", "re"}) == "reload revoke register\n");
  CHECK(complete({"hwctl", "serial", "tr"}) == "transact trace\n");
  CHECK(complete({"ledctl", "hold", "--pr"}) == "--priority\n");
  CHECK(complete({"ledctl", "hold", "--priority", "5", ""}) == "status\n");
  CHECK(complete({"hwctl", "monitor", ""}) == "meter status\n");
}

}  // namespace hwd::test
