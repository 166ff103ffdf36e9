#include <sys/socket.h>

#include "tests/e2e/bridge/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

const std::string gateway = "protocol = 'modbus'\ntimeout_ms = 30000\n";

/// A unit and a PDU as an RTU frame.
std::string rtu(const std::string& hex) {
  const std::string bytes = from_hex(hex);
  unsigned crc = 0xFFFF;
  for (const char byte : bytes) {
    crc ^= static_cast<unsigned char>(byte);
    for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1 ? 0xA001 : 0);
  }
  return bytes + static_cast<char>(crc) + static_cast<char>(crc >> 8);
}

/// The same as a TCP frame.
std::string mbap(int transaction, const std::string& hex) {
  return from_hex(fmt::format("{:04x} 0000 {:04x} {}", transaction, from_hex(hex).size(), hex));
}

void expect_on_the_bus(const Board& board, const std::string& request) {
  REQUIRE(to_hex(board.device->receive(rtu(request).size())) == to_hex(rtu(request)));
}

void play_unit(const Board& board, const std::string& request, const std::string& reply) {
  expect_on_the_bus(board, request);
  board.device->send(rtu(reply));
}

void expect_reply(const UniqueFd& client, int transaction, const std::string& hex) {
  const std::string frame = mbap(transaction, hex);
  REQUIRE(to_hex(read_exactly(client.get(), frame.size())) == to_hex(frame));
}

}  // namespace

TEST_CASE("mbpoll reads and writes through the gateway, and names its exceptions") {
  SKIP_UNLESS(is_installed("mbpoll"), "mbpoll is not installed");
  const Board board;
  const BridgeProcess bridge(
      board.daemon, entry("a", gateway) + entry("hasty", "protocol = 'modbus'\ntimeout_ms = 20"));
  const auto mbpoll = [&](const std::string& name, std::vector<std::string> more) {
    more.insert(more.begin(), {"mbpoll", "-1", "-0", "-o", "10", "-p", bridge.port(name)});
    return Command{more};
  };
  Process reader(mbpoll("a", {"-a", "7", "-r", "16", "-c", "2", "127.0.0.1"}));
  play_unit(board, "07 03 0010 0002", "07 03 04 04d2 162e");
  CHECK(reader.wait() == 0);
  CHECK_THAT(reader.out(), contains("1234") && contains("5678"));

  Process writer(mbpoll("a", {"-r", "1", "127.0.0.1", "10", "258"}));
  play_unit(board, "01 10 0001 0002 04 000a 0102", "01 90 02");
  CHECK(writer.wait() != 0);
  CHECK_THAT(writer.err(), contains("Illegal data address"));

  CHECK_THAT(run(mbpoll("hasty", {"-r", "0", "127.0.0.1"})).err,
             contains("Target device failed to respond"));
}

TEST_CASE("pymodbus reads and writes through the gateway") {
  SKIP_UNLESS(run(python("import pymodbus.client", {})).status == 0, "pymodbus is not installed");
  const Board board;
  const BridgeProcess bridge(board.daemon, entry("a", gateway));
  Process client(python(R"(
import sys
from pymodbus.client import ModbusTcpClient
client = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]), timeout=30)
coils = client.read_coils(8, count=3, slave=2)
written = client.write_register(5, 65535, slave=2)
print(coils.bits[:3], int.from_bytes(written.encode()[2:], "big"),
      client.read_input_registers(0, count=1, slave=250).exception_code)
)",
                        {bridge.port()}));
  play_unit(board, "02 01 0008 0003", "02 01 01 05");
  play_unit(board, "02 06 0005 ffff", "02 06 0005 ffff");
  play_unit(board, "fa 04 0000 0001", "fa 84 02");
  CHECK(client.wait() == 0);
  CHECK(client.out() == "[True, False, True] 65535 2\n");
}

TEST_CASE("pipelined Modbus requests share the bus with a local program, up to a limit") {
  const Board board;
  const BridgeProcess bridge(board.daemon, entry("a", gateway));
  const UniqueFd client = bridge.connect();
  const auto request = [](int number) { return fmt::format("01 03 {:04x} 0001", number); };
  const auto reply = [](int number) { return fmt::format("01 03 02 {:04x}", number); };
  std::string all;
  for (int i = 1; i <= 17; ++i) all += mbap(0x100 + i, request(i));
  write_all(client.get(), all);
  shutdown(client.get(), SHUT_WR);
  expect_reply(client, 0x111, "01 83 06");
  expect_on_the_bus(board, request(1));

  Wire local(board.daemon);
  const int asked = local.send(
      "serial.modbus", on_port({{"unit", 1}, {"hex", "03 0063 0001"}, {"timeout_ms", 30'000}}));
  REQUIRE(!local.answered(asked));
  board.device->send(rtu(reply(1)));
  std::vector<int> order;
  while (order.size() < 16) {
    const std::string frame = board.device->receive(8);
    order.push_back(static_cast<unsigned char>(frame[3]));
    REQUIRE(frame == rtu(request(order.back())));
    REQUIRE(!readable(board.device->master()));
    board.device->send(rtu(reply(order.back())));
  }
  // The local program does not wait for all sixteen.
  CHECK((order[0] == 99 || order[1] == 99));
  CHECK(local.result(asked)["hex"] == "03020063");
  for (int i = 1; i <= 16; ++i) expect_reply(client, 0x100 + i, reply(i));
  CHECK(read_to_end(client.get()).empty());
}

TEST_CASE("a Modbus broadcast goes out once and gets no reply") {
  const Board board;
  const BridgeProcess bridge(board.daemon, entry("a", gateway));
  const UniqueFd sender = bridge.connect();
  const UniqueFd other = bridge.connect();
  write_all(sender.get(), mbap(1, "00 06 0001 0002"));
  expect_on_the_bus(board, "00 06 0001 0002");
  write_all(other.get(), mbap(1, "01 03 0001 0001"));
  play_unit(board, "01 03 0001 0001", "01 03 02 0002");
  expect_reply(other, 1, "01 03 02 0002");

  write_all(sender.get(), mbap(2, "00 03 0001 0001"));
  expect_reply(sender, 2, "00 83 0a");
  CHECK(board.status()["tx_bytes"] == 16);
}

TEST_CASE("the gateway tells why a request got no reply, and recovers") {
  Board board;
  const BridgeProcess bridge(board.daemon,
                             entry("a", gateway + "read_only = true") +
                                 entry("hasty", "protocol = 'modbus'\ntimeout_ms = 20"));
  const UniqueFd client = bridge.connect();
  const std::string read = "01 04 0000 0001";
  const auto is_refused = [&](const std::string& request, const std::string& exception) {
    write_all(client.get(), mbap(0xFFFF, request));
    expect_reply(client, 0xFFFF, exception);
  };
  const auto works = [&] {
    write_all(client.get(), mbap(0, read));
    play_unit(board, read, "01 04 02 0007");
    expect_reply(client, 0, "01 04 02 0007");
  };
  is_refused("01 06 0000 0001", "01 86 01");
  is_refused("01 17 0000 0001 0000 0001 02 0000", "01 97 01");
  is_refused("00 04 0000 0001", "00 84 0a");
  works();
  {
    Wire holder(board.daemon);
    holder.call("serial.open", on_port({{"exclusive", true}}));
    is_refused(read, "01 84 06");
    holder.call("serial.close", on_port());
  }
  const UniqueFd hasty = bridge.connect("hasty");
  write_all(hasty.get(), mbap(1, read));
  expect_on_the_bus(board, read);
  expect_reply(hasty, 1, "01 84 0b");
  works();

  board.device.reset();
  Wire(board.daemon).await_online("p", false);
  is_refused(read, "01 84 0a");
  board.device.emplace(board.link());
  Wire(board.daemon).await_online("p");
  works();

  board.daemon.kill();
  is_refused(read, "01 84 0a");
  board.daemon.start();
  works();
}

TEST_CASE("a gateway passes no request of the wrong length, and no write inside a read") {
  const Board board;
  const BridgeProcess bridge(board.daemon,
                             entry("a", gateway + "read_only = true") + entry("open", gateway));
  const std::string write = to_hex(rtu("01 06 0005 1234"));
  const std::tuple<const char*, std::string, const char*> refusals[] = {
      {"a", to_hex(rtu("01 03 0000 0001")) + write.substr(0, 12), "01 83 03"},
      {"a", to_hex(rtu("01 11")) + write, "01 91 03"},
      {"a", to_hex(rtu("01 2b 0e 01 00")) + write, "01 ab 03"},
      {"a", "01 14 09 00" + write, "01 94 03"},
      {"a", "01 03 0000", "01 83 03"},
      {"open", "01 10 0000 0001 02 0001" + write, "01 90 03"}};
  for (const auto& [name, request, exception] : refusals) {
    const UniqueFd client = bridge.connect(name);
    write_all(client.get(), mbap(1, request));
    expect_reply(client, 1, exception);
  }
  CHECK(board.status()["tx_bytes"] == 0);

  const UniqueFd client = bridge.connect();
  write_all(client.get(), mbap(2, "01 14 07 06 0004 0001 0001"));
  play_unit(board, "01 14 07 06 0004 0001 0001", "01 14 04 03 06 0dfe");
  expect_reply(client, 2, "01 14 04 03 06 0dfe");
}

TEST_CASE("a gateway skips a frame of another protocol, and serves those around it") {
  const Board board;
  const BridgeProcess bridge(board.daemon, entry("a", gateway));
  const UniqueFd client = bridge.connect();
  write_all(client.get(), mbap(1, "01 03 0001 0001") + from_hex("0002 0001 0006 01 06 0002 0001") +
                              mbap(3, "01 03 0003 0001"));
  for (const int number : {1, 3}) {
    play_unit(board, fmt::format("01 03 {:04x} 0001", number), "01 03 02 0007");
    expect_reply(client, number, "01 03 02 0007");
  }
}
