#include <future>

#include "tests/e2e/library/fixture.hpp"

namespace hwd::test {

TEST_CASE("each handle and subscription gets every byte") {
  Board board;
  const Client client = board.connect();
  const Serial first = client.serial("meter");
  const Serial second = client.serial("meter");
  first.open();
  second.open();
  Heard<SerialData> heard;
  const Subscription subscription = first.on_data(heard.callback());

  const std::string bytes = random_bytes(3000);
  first.write(bytes);
  CHECK(board.device.receive(bytes.size()) == bytes);
  board.device.send(bytes);
  for (const Serial& port : {first, second}) {
    std::string read;
    CHECK(eventually([&] { return (read += port.read(100ms).bytes) == bytes; }));
    CHECK(port.read(0ms).bytes.empty());
  }
  CHECK(eventually([&] { return bytes_of(heard) == bytes; }));
}

TEST_CASE("a late subscriber gets history, by lines") {
  Board board;
  const Serial port = board.connect().serial("meter");
  board.device.send("one\ntw");
  REQUIRE(eventually([&] { return port.status().rx_bytes == 6; }));
  Heard<SerialData> heard;
  const Subscription subscription = port.on_data(heard.callback(), {100, true});
  board.device.send("o\n");

  const auto lines = heard.await(2);
  CHECK(lines[0].bytes == "one\n");
  CHECK(lines[1].bytes == "two\n");
  CHECK(lines[1].offset == 4);
}

TEST_CASE("a slow reader is told exactly what it lost") {
  Board board("buffer_bytes = 4096\n");
  const Client client = board.connect(false, Delivery::poll);
  const Serial port = client.serial("meter");
  std::uint64_t received = 0;
  std::uint64_t lost = 0;
  const Subscription subscription = port.on_data([&](const SerialData& data) {
    received += data.bytes.size();
    lost += data.lost;
  });

  constexpr std::size_t total = 3 << 20;
  board.device.send(std::string(total, 'x'));
  REQUIRE(eventually([&] { return port.status().rx_bytes == total; }));
  CHECK(dispatch_until(client, [&] { return received + lost == total; }));
  CHECK(lost > 0);
}

TEST_CASE("settings are read back") {
  Board board;
  const Serial port = board.connect().serial("meter");
  CHECK(port.configure({.baud = 250000, .stop_bits = 2}).baud == 250000U);
  CHECK(port.status().settings.stop_bits == 2U);
  // A pty has eight bits, whatever it is told.
  CHECK(error_of([&] { port.configure({.data_bits = 7}); }).name() == errors::unsupported);
}

TEST_CASE("modem lines and breaks reach the driver") {
  Board board("[serial.loop]\ndriver = 'sim'\n");
  const Serial port = board.connect().serial("loop");
  CHECK_FALSE(port.set_rts(false).cts);
  CHECK_FALSE(port.set_dtr(false).dsr);
  CHECK(port.set_rts(true).cts);
  port.send_break(1ms);
  CHECK(port.status().errors.value().breaks == 1);
}

TEST_CASE("a transaction returns its reply, or times out") {
  Board board;
  const Serial port = board.connect().serial("meter");
  auto reply = std::async([&] { return port.transact("AT\r", {"\xFF\n"}, patience); });
  CHECK(board.device.receive(3) == "AT\r");
  board.device.send("OK\xFF\n");
  CHECK(reply.get() == "OK\xFF\n");
  CHECK(error_of([&] { port.transact("AT\r", {.length = 2}, 20ms); }).name() == errors::timeout);
}

TEST_CASE("a lock keeps other handles out for as long as it lives") {
  Board board;
  const Client client = board.connect();
  const Serial mine = client.serial("meter");
  const Serial other = client.serial("meter");
  {
    const Lock lock = mine.lock();
    CHECK(other.status().holder.value().pid == getpid());
    CHECK(error_of([&] { other.write("no"); }).name() == errors::busy);
    CHECK(error_of([&] { (void)other.lock(); }).name() == errors::busy);
    CHECK(error_of([&] { (void)mine.lock(); }).name() == errors::busy);
    mine.write_and_drain("a");
  }
  other.write("b");
  CHECK(board.device.receive(2) == "ab");
}

TEST_CASE("after a lock is revoked its handle refuses to write") {
  Board board;
  const Client client = board.connect();
  const Serial port = client.serial("meter");
  Lock lock = port.lock();
  client.call("hwd.revoke", R"({"device":"meter"})");
  CHECK(board.notices.await(1).front().kind == Notice::Kind::lock_lost);
  CHECK(error_of([&] { port.write("unguarded"); }).name() == errors::cancelled);

  lock.release();
  lock = port.lock();
  port.write("again");
  CHECK(lock.active());
  CHECK(board.device.receive(5) == "again");
}

TEST_CASE("a stream carries raw bytes, from its history on") {
  Board board;
  const Serial port = board.connect().serial("meter");
  board.device.send("old\n");
  REQUIRE(eventually([&] { return port.status().rx_bytes == 4; }));
  const SerialStream stream = port.stream(true, 100);
  CHECK(stream.writable());
  CHECK(read_exactly(stream.fd(), 4) == "old\n");

  const std::string bytes = random_bytes(1000);
  write_all(stream.fd(), bytes);
  CHECK(board.device.receive(bytes.size()) == bytes);
  CHECK(error_of([&] { port.write("x"); }).name() == errors::busy);
}

TEST_CASE(
    "a handle is not locked out of its settings by its own stream, nor the stream by its lock") {
  Board board;
  const Client client = board.connect();
  const Serial port = client.serial("meter");
  {
    const SerialStream stream = port.stream(true);
    CHECK(port.configure({.baud = 4800}).baud == 4800);
    CHECK(error_of([&] { client.serial("meter").configure({.baud = 300}); }).name() ==
          errors::busy);
  }
  REQUIRE(eventually([&] { return !port.status().holder; }));
  CHECK(port.configure({.baud = 2400}).baud == 2400);

  const Lock lock = port.lock();
  const SerialStream stream = port.stream();
  write_all(stream.fd(), "mine");
  CHECK(board.device.receive(4) == "mine");
}

}  // namespace hwd::test
