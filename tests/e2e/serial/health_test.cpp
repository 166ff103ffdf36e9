// What a bus says of its own requests, and how it outlives a dead unit.
#include "hal/modbus/rtu.hpp"
#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

std::string frame_from(unsigned unit, const char* pdu_hex) {
  return modbus::frame_of(unit, from_hex(pdu_hex));
}

Json read_from(unsigned unit, Json more = Json::object()) {
  more.update({{"unit", unit}, {"function", 3}, {"address", 0}});
  return on_port(more);
}

/// The port gives a unit no time, so a test that plays one asks with a time-out of its own.
std::string hasty_bus(const std::string& more = "") {
  return "baud = 19200\nguard_ms = 0\nframing = {{ protocol = 'modbus-rtu', timeout_ms = 1" + more +
         " }}\n";
}

void miss_replies(const Board& board, Wire& client, unsigned unit, int times) {
  for (int i = 0; i < times; ++i) {
    CHECK(parse_json(client.refusal("serial.modbus", read_from(unit)).details())["sent"] == true);
    board.device->receive(8);
  }
}

void read_with_success(const Board& board, Wire& client, unsigned unit) {
  const int call = client.send("serial.modbus", read_from(unit, {{"timeout_ms", 30'000}}));
  REQUIRE(board.device->receive(8) == frame_from(unit, "03 0000 0001"));
  board.device->send(frame_from(unit, "03 02 0007"));
  CHECK(client.result(call)["values"] == Json{7});
}

}  // namespace

TEST_CASE("a missing reply is explained by what came instead") {
  const auto [came, cause, advice] = GENERATE(table<std::string, const char*, const char*>(
      {{"", "silence", "stayed silent"},
       {from_hex("ff80fe"), "noise", "baud rate"},
       {from_hex("07 03 02 0001 0000"), "bad_crc", "bad CRC"},
       {frame_from(9, "03 02 0001"), "other_unit", "unit 9"},
       {frame_from(7, "03 04 0001 0002"), "wrong_shape", "check_size"},
       {from_hex("07 03 02 00"), "incomplete", "broke off"},
       {frame_from(7, "03 0000 0001"), "silence", "echo = true"}}));
  Board board(hasty_bus());
  Wire client(board.daemon);
  const int call = client.send("serial.modbus", read_from(7, {{"timeout_ms", 1000}}));
  board.device->receive(8);
  board.device->send(came);
  const Error error = error_of([&] { client.result(call); });
  CHECK(error.name() == "timeout");
  CHECK_THAT(error.what(), contains("unit 7 on p (19200 8N1)") && contains(advice));
  CHECK(parse_json(error.details())["cause"] == cause);
  const bool is_silence = std::string_view(cause) == "silence";
  CHECK(board.status()["units"][0][is_silence ? "timeouts" : "bad_frames"] == 1);
  CHECK(board.counter(is_silence ? "timeouts_total" : "bad_frames_total") == 1);
}

TEST_CASE("a unit that falls silent and returns is counted, and logged once each way") {
  Board board(hasty_bus());
  Wire client(board.daemon);
  read_with_success(board, client, 7);
  miss_replies(board, client, 7, 2);
  CHECK(board.status()["units"][0]["state"] == "ok");
  miss_replies(board, client, 7, 3);
  CHECK(board.status()["units"][0]["state"] == "silent");
  CHECK(board.counter("silent_units") == 1);

  const int call =
      client.send("serial.modbus", on_port({{"unit", 7}, {"hex", "07"}, {"timeout_ms", 30'000}}));
  board.device->receive(4);
  board.device->send(frame_from(7, "87 01"));
  CHECK(error_of([&] { client.result(call); }).name() == "device_error");
  Json unit = board.status()["units"][0];
  CHECK(unit.erase("reply_ms") == 1);
  CHECK(unit == R"({"unit":7,"state":"ok","requests":7,"timeouts":5,"bad_frames":0,"exceptions":1,
                   "skipped":0})"_j);
  REQUIRE(board.logs("unit 7 answers again"));
  const std::string log = board.daemon.log();
  REQUIRE(log.find("unit 7 is silent") != log.npos);
  CHECK(log.find("unit 7 is silent") == log.rfind("unit 7 is silent"));
}

TEST_CASE("a silent unit's reads give way to others, but not its writes") {
  const bool backs_off = GENERATE(true, false);
  Board board(hasty_bus(backs_off ? "" : ", back_off = false"));
  Wire poller(board.daemon);
  Wire other(board.daemon);
  miss_replies(board, poller, 9, 5);
  read_with_success(board, other, 1);
  const Json details = parse_json(poller.refusal("serial.modbus", read_from(9)).details());
  CHECK(details["cause"] == (backs_off ? "backed_off" : "silence"));
  if (!backs_off) board.device->receive(8);
  poller.refusal("serial.modbus",
                 on_port({{"unit", 9}, {"function", 6}, {"address", 0}, {"values", {1}}}));
  CHECK(board.device->receive(8) == frame_from(9, "06 0000 0001"));
}

TEST_CASE("a probe frees the line early, and its late reply reaches nobody") {
  Board board("framing = {{ protocol = 'modbus-rtu', timeout_ms = 30000 }}");
  Wire scanner(board.daemon);
  Wire other(board.daemon);
  scanner.refusal("serial.modbus", read_from(9, {{"probe", true}, {"timeout_ms", 1}}));
  board.device->receive(8);
  read_with_success(board, other, 1);
  CHECK(board.status()["units"].size() == 1);

  const int call = other.send("serial.modbus", read_from(9));
  REQUIRE(eventually([&] { return board.status()["queued_bytes"] == 8; }));
  board.device->send(frame_from(9, "03 02 0111"));
  board.device->receive(8);
  board.device->send(frame_from(9, "03 02 0222"));
  CHECK(other.result(call)["values"] == Json{0x222});
}

TEST_CASE("without check_size a reply may be longer than its request implies") {
  const std::string reply =
      GENERATE(frame_from(1, "03 04 0007 0008"), frame_from(1, "03 02 0007 abcd"));
  Board board(
      "framing = {{ protocol = 'modbus-rtu', timeout_ms = 30000, check_size = false }}\n"
      "pty = '{0}/m'");
  const UniqueFd master = board.open_mirror();
  write_all(master.get(), frame_from(1, "03 0000 0001"));
  board.device->receive(8);
  board.device->send(reply);
  CHECK(read_exactly(master.get(), reply.size()) == reply);
}

TEST_CASE("a subscriber that names serial.transaction sees who asked what") {
  Board board("framing = {{ protocol = 'modbus-rtu', timeout_ms = 30000 }}\npty = '{0}/m'");
  Wire tracer(board.daemon);
  tracer.call("hwd.subscribe", on_port({{"events", {"serial.transaction"}}}));
  Wire client(board.daemon);
  read_with_success(board, client, 1);
  Json event = tracer.event("serial.transaction");
  CHECK(event["by"]["pid"] == getpid());
  CHECK(event["request_hex"] == to_hex(frame_from(1, "03 0000 0001")));
  CHECK(event["reply_hex"] == to_hex(frame_from(1, "03 02 0007")));
  CHECK(event["outcome"] == "ok");
  CHECK(event["duration_us"] > 0);

  const UniqueFd master = board.open_mirror();
  write_all(master.get(), frame_from(2, "03 0000 0001"));
  board.device->receive(8);
  board.device->send(frame_from(2, "83 02"));
  event = tracer.event("serial.transaction");
  CHECK(event["by"] == Json{{"name", board.daemon.dir / "m"}});
  CHECK(event["outcome"] == "exception");
}
