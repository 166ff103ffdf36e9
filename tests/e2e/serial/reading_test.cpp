#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("every sort of reader gets every byte once") {
  Board board;
  Wire first(board.daemon);
  Wire second(board.daemon);
  Wire reader(board.daemon);
  Wire stream(board.daemon);
  first.call("hwd.subscribe", on_port());
  second.call("hwd.subscribe");
  reader.call("serial.open", on_port());
  stream.call("serial.stream", on_port());
  const std::string bytes = random_bytes(20'000);
  board.say(bytes);

  CHECK(collect(first, bytes.size()) == bytes);
  CHECK(collect(second, bytes.size()) == bytes);
  CHECK(first.events_so_far().empty());
  CHECK(stream.read_raw(bytes.size()) == bytes);
  CHECK(reader.call("serial.read", on_port({{"max_bytes", 2}, {"as", "hex"}})) ==
        Json{{"hex", to_hex(bytes.substr(0, 2))}, {"offset", 0}, {"lost", 0}});
  CHECK(reader.call("serial.read", on_port())["base64"] == to_base64(bytes.substr(2)));
  CHECK(reader.call("serial.read", on_port({{"timeout_ms", 1}}))["base64"] == "");
}

TEST_CASE("readers that stall or leave during a flood cost a healthy one nothing") {
  Board board;
  Wire healthy(board.daemon);
  Wire stalled(board.daemon);
  Wire stalled_stream(board.daemon);
  Wire leaver(board.daemon);
  Wire poller(board.daemon);
  for (Wire* listener : {&healthy, &stalled, &leaver}) listener->call("hwd.subscribe", on_port());
  stalled_stream.call("serial.stream", on_port());
  poller.call("serial.open", on_port());

  const std::string bytes = random_bytes(5'000'000);
  constexpr std::size_t burst = 500'000;
  for (std::size_t offset = 0; offset < bytes.size(); offset += burst) {
    auto sending = in_background([&] { board.device->send(bytes.substr(offset, burst)); });
    if (offset == burst) leaver.close();
    const bool is_whole = collect(healthy, burst, offset) == bytes.substr(offset, burst);
    REQUIRE(is_whole);
  }
  CHECK(healthy.call("hwd.stats")["users"][0]["bytes"] < 1'000'000);

  std::size_t accounted = 0;
  int gaps = 0;
  while (accounted < bytes.size()) {
    const Json event = stalled.event("serial.data");
    gaps += event.contains("lost");
    accounted += event.value("lost", 0U);
    const std::string piece = from_base64(event["base64"].get<std::string>());
    REQUIRE(event["offset"] == accounted);
    REQUIRE(bytes.compare(accounted, piece.size(), piece) == 0);
    accounted += piece.size();
  }
  CHECK(gaps == 1);
  CHECK(poller.call("serial.read", on_port())["lost"] == bytes.size() - (1 << 20));
  CHECK(bytes.starts_with(read_to_end(stalled_stream.fd())));
  CHECK(board.logs("read too slowly"));
}

TEST_CASE("history is off unless asked for and joins the live bytes without a seam") {
  Board board;
  board.say("boot\npanic\n");
  Wire plain(board.daemon);
  Wire late(board.daemon);
  Wire reader(board.daemon);
  Wire stream(board.daemon);
  plain.call("hwd.subscribe", on_port());
  late.send("hwd.subscribe", on_port({{"history_bytes", 6}}));
  CHECK(late.next_message().contains("result"));
  CHECK(reader.call("serial.open", on_port({{"history_bytes", 999}}))["offset"] == 0);
  CHECK(stream.call("serial.stream", on_port({{"history_bytes", 2}}))["offset"] == 9);
  board.say("live");
  CHECK(collect(plain, 4, 11) == "live");
  CHECK(collect(late, 10, 5) == "panic\nlive");
  CHECK(reader.call("serial.read", on_port({{"as", "text"}}))["text"] == "boot\npanic\nlive");
  CHECK(stream.read_raw(6) == "c\nlive");
}

TEST_CASE("history reaches a read that is already waiting") {
  Board board;
  board.say("old");
  Wire client(board.daemon);
  const int read = client.send("serial.read", on_port({{"timeout_ms", 60'000}, {"as", "text"}}));
  client.call("serial.open", on_port({{"history_bytes", 3}}));
  CHECK(client.result(read)["text"] == "old");
}

TEST_CASE("a reload that replaces a port accounts for every byte of a slow subscriber") {
  Board board;
  Wire slow(board.daemon);
  slow.call("hwd.subscribe", on_port());
  board.say(random_bytes(800'000));
  board.daemon.write_config(read_file(board.daemon.config_file()) + "variant = 'other'\n");
  Wire(board.daemon).call("hwd.reload");
  std::size_t accounted = 0;
  for (Json event; (event = slow.next_message())["method"] == "serial.data";) {
    accounted += event["params"].value("lost", 0U) +
                 from_base64(event["params"]["base64"].get<std::string>()).size();
  }
  CHECK(accounted == 800'000);
}

TEST_CASE("lines come whole and one that never ends comes in pieces") {
  Board board("buffer_bytes = 256");
  Wire listener(board.daemon);
  listener.call("hwd.subscribe", on_port({{"lines", true}, {"as", "text"}}));
  for (const char* piece : {"on", "e\r\ntwo\n\nth", "ree"}) board.say(piece);
  for (const char* line : {"one\r\n", "two\n", "\n"})
    CHECK(listener.event("serial.data")["text"] == line);
  CHECK(listener.events_so_far().empty());
  board.say(std::string(1000, 'x') + '\n');
  std::string long_line;
  while (!long_line.ends_with('\n'))
    long_line += listener.event("serial.data")["text"].get<std::string>();
  CHECK(long_line == "three" + std::string(1000, 'x') + '\n');
}

TEST_CASE("a character that straddles two reads stays whole") {
  const auto [encoding, bytes, text] = GENERATE(
      std::tuple("utf-8", "a\xe5\x8c\x97z", "a北z"), std::tuple("GB2312", "a\xb1\xb1z", "a北z"),
      std::tuple("gbk", "a\x81\x40z", "a丂z"), std::tuple("latin-1", "a\xe9z", "aéz"));
  Board board;
  const Json format = on_port({{"as", "text"}, {"encoding", encoding}});
  Wire client(board.daemon);
  client.call("hwd.subscribe", format);
  client.call("serial.open", on_port());
  std::string heard;
  std::string read;
  for (const char byte : std::string(bytes)) {
    board.say({byte});
    Json at_once = format;
    at_once["timeout_ms"] = 0;
    read += client.call("serial.read", at_once)["text"].get<std::string>();
  }
  for (const Json& event : client.events_so_far())
    heard += event["params"]["text"].get<std::string>();
  CHECK(heard == text);
  CHECK(read == text);

  client.call("serial.write", on_port({{"text", text}, {"encoding", encoding}}));
  CHECK(board.device->receive(std::strlen(bytes)) == bytes);
}

TEST_CASE("a stream carries raw bytes both ways from the byte after its request") {
  Board board;
  Wire stream(board.daemon);
  stream.send_raw(R"({"jsonrpc":"2.0","id":1,"method":"serial.stream","params":{"device":"p"}})"
                  "\nearly\n");
  CHECK(stream.next_message()["result"]["writable"] == true);
  CHECK(board.device->receive(6) == "early\n");

  const std::string bytes = random_bytes(1'000'000);
  auto sending = in_background([&] {
    stream.send_raw(bytes);
    stream.half_close();
  });
  const bool is_whole = board.device->receive(bytes.size()) == bytes;
  CHECK(is_whole);
  sending.get();
  board.device->send("answer");
  CHECK(stream.read_raw(6) == "answer");
}

TEST_CASE("what a stream sent before it closed is delivered and its lock ends at once") {
  Board board;
  Wire stream(board.daemon);
  stream.call("serial.stream", on_port({{"exclusive", true}}));
  const std::string bytes = random_bytes(100'000);
  REQUIRE(write(stream.fd(), bytes.data(), bytes.size()) == std::ssize(bytes));
  stream.close();
  CHECK(eventually([&] { return !board.status().contains("holder"); }));
  const bool is_whole = board.device->receive(bytes.size()) == bytes;
  CHECK(is_whole);
}

TEST_CASE("a stream cannot begin while a reply is owed") {
  Board board;
  Wire client(board.daemon);
  client.send("serial.read", on_port({{"timeout_ms", 60'000}}));
  CHECK(client.refusal("serial.stream", on_port()).name() == "invalid_request");
}
