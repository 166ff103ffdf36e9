#include <future>

#include "tests/e2e/library/fixture.hpp"

namespace hwd::test {

TEST_CASE("a Modbus unit is read and written in typed values, by the library and by serialctl") {
  Board board("[serial.bus]\ndriver = 'modbus-sim'\nframing = 'modbus-rtu'\n");
  const Serial bus = board.connect().serial("bus");
  using Values = std::vector<std::uint16_t>;
  bus.modbus_write(1, ModbusTable::holding_registers, 1, {7}, patience);
  bus.modbus_write(1, ModbusTable::coils, 1, {1, 1}, patience);
  CHECK(bus.modbus_read(1, ModbusTable::input_registers, 0, 3, patience) == Values{100, 7, 102});
  CHECK(bus.modbus_read(1, ModbusTable::discrete_inputs, 0, 4, patience) == Values{0, 1, 1, 0});
  CHECK(error_of([&] { bus.modbus(1, "\x41", patience); }).name() == errors::device_error);

  const auto serialctl = [&](std::vector<std::string> words) {
    words.insert(words.begin(), {"serialctl", "modbus", "--timeout", "30s", "bus", "1"});
    return board.daemon.run(words);
  };
  CHECK(serialctl({"write", "holding", "0x10", "0xfffe", "-5"}).status == 0);
  CHECK(serialctl({"read", "holding", "16", "2", "--signed"}).out == "16 -2\n17 -5\n");
  CHECK(serialctl({"write", "coils", "9", "on"}).status == 0);
  CHECK(serialctl({"read", "coils", "9", "--json"}).out == "{\"address\":9,\"values\":[1]}\n");
  CHECK(serialctl({"raw", "04", "0000", "0001"}).out == "04 02 00 64\n");
  CHECK_THAT(serialctl({"read", "holding", "900"}).err,
             contains("exception 2: illegal data address"));
  CHECK(serialctl({"read", "holdings", "0"}).status == 2);

  CHECK(serialctl({"write", "holding", "20", "230.2", "nan", "--type", "f32", "--order", "cdab"})
            .status == 0);
  CHECK(bus.modbus_read(1, ModbusTable::holding_registers, 20, 2, patience) ==
        Values{0x3333, 0x4366});
  CHECK(serialctl({"read", "input", "20", "2", "--type", "f32", "--order", "CDAB"}).out ==
        "20 230.2\n22 NaN\n");
  CHECK(serialctl({"read", "input", "20", "2", "--type", "f32", "--order", "CDAB", "--json"}).out ==
        "{\"address\":20,\"values\":[230.2,\"NaN\"]}\n");
  CHECK(serialctl({"write", "holding", "30", "0xfffffffffffffffe", "--type", "u64"}).status == 0);
  CHECK(serialctl({"read", "input", "30", "--type", "u64", "--scale", "0.01", "--json"}).out ==
        "{\"address\":30,\"values\":[184467440737095516.14]}\n");
  CHECK_THAT(serialctl({"write", "holding", "0", "1", "2.35", "--scale", "0.1"}).err,
             contains("'2.35' does not fit u16"));
  CHECK(serialctl({"read", "holding", "0", "--scale", "0.1"}).out == "0 10\n");
  CHECK(serialctl({"read", "holding", "0", "--scale", "0"}).status == 2);
  CHECK(serialctl({"read", "coils", "0", "--type", "u32"}).status == 2);
}

TEST_CASE("endings, records, pauses, modem lines and a held break have typed calls") {
  Board board("[serial.loop]\ndriver = 'sim'\n");
  const Serial loop = board.connect().serial("loop");
  const MatchedReply reply = loop.transact_any("busy ERROR", {"OK", "ERROR"}, {}, patience);
  CHECK(reply.bytes == "busy ERROR");
  CHECK(reply.matched == 1U);
  CHECK(board.daemon
            .run({"serialctl", "transact", "loop", "xB", "--until", "A", "--until", "B", "--json",
                  "--timeout", "30s"})
            .out == "{\"base64\":\"eEI=\",\"matched\":1}\n");

  Heard<SerialData> records;
  const Subscription data = loop.on_record(records.callback(), "\xff");
  loop.write_paced(
      "a\xff"
      "b\xff",
      1ms, {});
  CHECK(records.await(2).at(1).bytes == "b\xff");
  REQUIRE(board.daemon.run({"serialctl", "write", "loop", "c;d;", "--char-delay", "1ms", "--drain"})
              .status == 0);
  REQUIRE(eventually([&] { return loop.status().rx_bytes == 20; }));
  CHECK(board.daemon
            .run({"serialctl", "cat", "loop", "--history", "4", "--count", "4", "--delimiter", ";"})
            .out == "c\nd\n");

  Heard<ModemLines> lines;
  const Subscription modem = loop.on_modem(lines.callback());
  loop.set_dtr(false);
  CHECK_FALSE(lines.await(1).at(0).cd);
  loop.set_break(true);
  loop.set_break(false);
  CHECK(loop.status().errors->breaks == 1);
}

TEST_CASE("a handle waits for the lock") {
  Board board;
  const Client client = board.connect();
  Lock first = client.serial("meter").lock();
  const Serial port = client.serial("meter");
  CHECK(error_of([&] { const Lock none = port.lock_within(1ms); }).name() == errors::busy);
  auto second = std::async(std::launch::async, [&] { return port.lock_within(forever); });
  first.release();
  const Lock lock = second.get();
  CHECK(port.lock_token().starts_with("meter:"));
}

}  // namespace hwd::test
