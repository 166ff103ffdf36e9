#include <fcntl.h>

#include "hal/modbus/values.hpp"
#include "protocol/core/bytes.hpp"
#include "tests/e2e/commands/fixture.hpp"

namespace hwd::test {
namespace {

const std::string framed_port = "baud = 19200\nframing = 'modbus-rtu'\n";
const std::string simulated_bus =
    "[serial.bus]\ndriver = 'modbus-sim'\nframing = { protocol = 'modbus-rtu', timeout_ms = 30000 "
    "}\n";

speed_t speed_of(const Pty& line) {
  const termios modes = modes_of(line);
  return cfgetospeed(&modes);
}

std::string scan_request(unsigned unit) {
  return modbus::frame_of(unit, modbus::read_pdu(3, 0, 1));
}
std::string scan_reply(unsigned unit) { return modbus::frame_of(unit, from_hex("03 02 0007")); }

void expect_scan_of(const Board& board, unsigned unit) {
  REQUIRE(to_hex(board.device.receive(8)) == to_hex(scan_request(unit)));
}

}  // namespace

TEST_CASE("scan takes an exception as an answer, and ends with the config to paste") {
  const Board board(framed_port);
  Process scan =
      board.start({"serialctl", "scan", "meter", "--units", "3-4,248", "--timeout", "30s"});
  for (const unsigned unit : {3, 4, 248}) {
    expect_scan_of(board, unit);
    CHECK_FALSE(board.ask("serial.status", "meter").contains("holder"));
    board.device.send(unit == 4 ? modbus::frame_of(4, from_hex("83 02")) : scan_reply(unit));
  }
  CHECK(scan.wait() == 0);
  CHECK(scan.out() == R"(unit 3 answers at 19200 8N1
unit 4 answers at 19200 8N1, with exception 2 (illegal data address)
unit 248 answers at 19200 8N1

# For units 3, 4, 248, put this under [serial.meter] in the config:
baud = 19200
format = "8N1"
framing = "modbus-rtu"
)");
  CHECK_THAT(board.err({"serialctl", "scan", "meter", "--units", "0"}, 2), contains("1 to 255"));
  CHECK_THAT(board.err({"serialctl", "scan", "meter", "--units", "9-3"}, 2), contains("9 to 255"));
  CHECK_THAT(board.err({"serialctl", "scan", "meter", "--format", "8X1"}, 2),
             contains("not a format"));
}

TEST_CASE("scan asks again a unit whose reply came after the next request") {
  const Board board(framed_port);
  Process scan = board.start({"serialctl", "scan", "meter", "--units", "1-2", "--json"});
  expect_scan_of(board, 1);
  expect_scan_of(board, 2);
  board.device.send(scan_reply(1));
  expect_scan_of(board, 1);
  board.device.send(scan_reply(1));
  CHECK(scan.wait() == 0);
  CHECK(scan.out() == R"({"baud":19200,"format":"8N1","slow":true,"unit":1})"
                      "\n");
}

TEST_CASE("scan does not take an adapter's echo for a unit") {
  const Board board(framed_port);
  Process scan = board.start({"serialctl", "scan", "meter", "--units", "1", "--timeout", "1s"});
  board.device.send(board.device.receive(8));
  CHECK(scan.wait() == 1);
  CHECK(scan.out() == "");
  CHECK_THAT(scan.err(), contains("echo = true") && contains("no unit answered"));
}

TEST_CASE("scan tries other settings under the lock, and they are put back however it ends") {
  Board board(framed_port);
  Process scan = board.start({"serialctl", "scan", "meter", "--units", "5", "--baud", "9600",
                              "--format", "8N2", "--timeout", "30s"});
  expect_scan_of(board, 5);
  CHECK(speed_of(board.device) == B9600);
  CHECK_THAT(board.err({"serialctl", "write", "meter", "x"}), contains("locked"));
  SECTION("by itself") {
    board.device.send(scan_reply(5));
    CHECK(scan.wait() == 0);
    CHECK(speed_of(board.device) == B19200);
    CHECK_THAT(scan.out(), contains("baud = 9600\nformat = \"8N2\""));
  }
  SECTION("by a signal") {
    const int number = GENERATE(SIGTERM, SIGKILL);
    scan.signal(number);
    CHECK(scan.wait() == 128 + number);
    board.device.send(scan_reply(5));
  }
  SECTION("by the daemon's restart") {
    CHECK(board.daemon.stop() == 0);
    CHECK(scan.wait() == 1);
    board.daemon.start();
    Wire(board.daemon).await_online("meter");
  }
  SECTION("by an admin") {
    board.out({"hwctl", "revoke", "meter"});
    board.device.send(scan_reply(5));
    CHECK(scan.wait() == 1);
    CHECK(scan.out() == "");
  }
  REQUIRE(eventually([&] { return !board.ask("serial.status", "meter").contains("holder"); }));
  board.out({"serialctl", "write", "meter", "x"});
  CHECK(board.device.receive(1) == "x");
  CHECK(speed_of(board.device) == B19200);
  CHECK(board.out({"serialctl", "config", "meter"}) == "19200 8N1\n");
  CHECK_THAT(board.err({"hwctl", "call", "serial.configure",
                        R"({"device":"meter","baud":300,"temporary":true})"}),
             contains("need the lock"));
}

TEST_CASE("trace shows who asked what, and the reply, for clients and mirrors") {
  const Scratch links;
  const Board board(simulated_bus + "pty = '" + links / "mirror" + "'\n");
  Wire(board.daemon).await_online("bus");
  Process trace = board.start({"serialctl", "trace", "bus"});
  Process json = board.start({"serialctl", "trace", "bus", "--json"});
  board.await_listener(trace);
  board.await_listener(json);

  board.out({"serialctl", "modbus", "bus", "1", "write", "holding", "2", "7", "8"});
  board.out({"serialctl", "modbus", "bus", "1", "write", "coils", "1", "on"});
  board.out({"serialctl", "modbus", "bus", "1", "read", "coils", "0", "3"});
  board.err({"serialctl", "modbus", "bus", "1", "raw", "2b", "0e", "01", "00"});
  const UniqueFd mirror(open((links / "mirror").c_str(), O_RDWR | O_NOCTTY));
  write_all(mirror.get(), modbus::frame_of(1, modbus::read_pdu(4, 1, 2)));
  REQUIRE(eventually([&] { return has(trace.out(), "101 7") && has(json.out(), "101 7"); }));
  CHECK_THAT(trace.out(),
             contains(" ms  serialctl[") && contains("unit 1 write holding 2 7 8 -> ok\n") &&
                 contains("unit 1 write coils 1 1 -> ok\n") &&
                 contains("unit 1 read coils 0 3 -> 0 1 0\n") &&
                 contains("unit 1 raw 2b 0e 01 00 -> exception 1: illegal function\n") &&
                 contains("mirror  unit 1 read input 1 2 -> 101 7\n"));
  const Json refused = json_lines(json.out()).at(3);
  CHECK(refused.at("outcome") == "exception");
  CHECK(refused.at("request") == "unit 1 raw 2b 0e 01 00");
}

TEST_CASE("trace shows other bytes as text that cannot drive a terminal") {
  const Board board;
  Process trace = board.start({"serialctl", "trace", "meter"});
  board.await_listener(trace);
  Process asker = board.start(
      {"serialctl", "transact", "meter", R"(AT\\r\r)", "--until", "K", "--timeout", "30s"});
  board.device.receive(5);
  board.device.send("\x1b[2J\xffOK");
  REQUIRE(eventually([&] { return has(trace.out(), "\n"); }));
  CHECK_THAT(trace.out(), contains(R"("AT\\r\r" -> "\x1b[2J\xffOK")"));
}

TEST_CASE("status, stats and top count the failed requests of each port and unit") {
  const Board board("framing = { protocol = 'modbus-rtu', timeout_ms = 20 }\n" + simulated_bus);
  Wire(board.daemon).await_online("bus");
  CHECK_THAT(board.out({"hwctl", "top"}), contains("no errors"));
  board.out({"serialctl", "modbus", "bus", "1", "read", "holding", "0"});
  board.err({"serialctl", "modbus", "bus", "1", "read", "holding", "900"});
  board.err({"serialctl", "modbus", "meter", "7", "read", "holding", "0"});
  const std::string silent = "silent, 1 request, 1 time-out, 0 bad frames, 0 exceptions\n";
  REQUIRE(eventually([&] { return has(board.out({"serialctl", "status", "meter"}), silent); }));
  CHECK_THAT(board.out({"serialctl", "status", "bus"}),
             contains("Asked     2 requests, 0 time-outs, 0 bad frames, 1 exception\n") &&
                 contains("Unit 1    ok, 2 requests"));
  CHECK_THAT(board.out({"hwctl", "top"}),
             contains("2 with errors") && contains("unit 7: " + silent) &&
                 contains("errors: time-outs 1") && contains("errors: exceptions 1"));
  CHECK_THAT(board.out({"hwctl", "stats"}), contains("serial meter unit 7\n"));
  CHECK_THAT(board.out({"hwctl", "stats", "--prometheus"}),
             contains("hwd_serial_timeouts_total{device=\"meter\"} 1\n") &&
                 contains("hwd_serial_unit_exceptions_total{device=\"bus\",unit=\"1\"} 1\n") &&
                 contains("hwd_serial_unit_silent{device=\"meter\",unit=\"7\"} 1\n"));
}

}  // namespace hwd::test
