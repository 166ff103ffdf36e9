// Terminals and receivers that do not keep to the protocol.
#include <fmt/format.h>

#include "protocol/core/bytes.hpp"
#include "tests/e2e/beidou/fixture.hpp"

namespace hwd::test {
namespace {

bool logs(const Daemon& daemon, const std::string& words) {
  return eventually([&] { return daemon.log().find(words) != std::string::npos; });
}

Json counters_of(Caller& client) { return client.call("hwd.stats")["devices"].at(0)["counters"]; }

}  // namespace

TEST_CASE("an irregular message is announced, stored and shown with its mark") {
  const auto [frame, bytes, reason] = GENERATE(table<std::string, std::string, std::string>(
      {{"$BDTXR,1,0000007,2,,A4hello*57", "A4hello", "not hex"},
       {from_hex("24 54 58 58 58 00 16 00 00 01 60 00 00 07 00 00 00 40 61 62 00 1b"), "ab",
        "64 bits"}}));
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty));
  Caller client(daemon);
  terminal.introduce();
  terminal.pty.send(frame + "\r\n$PJTXR,1,0000007,2,,A46162*2A\r\n");
  Json message = client.event("beidou.message");
  CHECK(message["from"] == 7);
  CHECK(message["hex"] == to_hex(bytes));
  CHECK(message["irregular"] == true);
  CHECK_THAT(message["reason"], contains(reason));
  CHECK(message["frame_hex"] == to_hex(frame));
  const Json vendors = client.event("beidou.message");
  CHECK(vendors["text"] == "ab");
  CHECK_FALSE(vendors.contains("irregular"));
  CHECK(counters_of(client)["messages_irregular_total"] == 1);

  REQUIRE(daemon.stop() == 0);
  daemon.start();
  message.erase("device");
  Caller later(daemon);
  const Json inbox = later.ask("inbox")["messages"];
  CHECK(inbox.at(0) == message);
  CHECK_FALSE(inbox.at(1).contains("irregular"));
  CHECK_THAT(daemon.run({"beidouctl", "inbox"}).out, contains("7 (irregular: "));
  CHECK(parse_json(daemon.run({"beidouctl", "inbox", "--json", "--limit", "1"}).out) == message);
  CHECK(parse_json(daemon.run({"beidouctl", "inbox", "--json", "--follow", "--limit", "1"}).out) ==
        message);
  CHECK(later.ask("delete", R"({"box":"inbox","through":2})")["deleted"] == 2);
}

TEST_CASE("a message that fails its checksum is counted and logged") {
  ScriptedTerminal terminal(Protocol::v21);
  const Daemon daemon(pty_config(terminal.pty, "protocol = '2.1'"));
  Caller client(daemon);
  terminal.introduce();
  terminal.pty.send("$BDTXR,1,0000007,2,,A46162*00\r\n$BDTXR,1,00");
  terminal.say(Reception{7, {Mode::mixed, "whole"}});
  CHECK(client.event("beidou.message")["text"] == "whole");
  CHECK(counters_of(client)["messages_damaged_total"] == 2);
  CHECK(logs(daemon, "a message is lost"));
}

TEST_CASE("a terminal with talkers of its own is sent to and understood") {
  ScriptedTerminal terminal(Protocol::bd3);
  const Daemon daemon(pty_config(terminal.pty, "protocol = 'bd3'\nsend_talker = 'BD'"));
  Caller client(daemon);
  terminal.introduce();
  const auto id = client.queue("hello");
  CHECK(terminal.expect<Transmit>().payload.bytes == "hello");
  CHECK(terminal.last_frame.starts_with("$BDTCQ,"));
  terminal.pty.send(make_sentence("PJFKI,101010,TCQ,Y,0,0"));
  client.await_message(id, "sent");
}

TEST_CASE("a card of all ones is no card, and messages wait for a real one") {
  const auto [protocol, answer] = GENERATE(table<Protocol, std::string>(
      {{Protocol::v21, "$BDICI,2097151,00000000,2097151,0,9999.0,0,N,0*25\r\n"},
       {Protocol::v21, make_sentence("BDICI,2097151,,,,,,,")},
       {Protocol::bd3, make_sentence("BDICP,16777215,0,0,0,0,N,0,0,0,0,0,0,0,65535,0")},
       {Protocol::v40, make_binary("ICXX", 0x1FFFFF, from_hex("00 1fffff 00 270f 00 00 0000"))},
       {Protocol::v40, make_binary("ICXX", 0xFFFFFF, from_hex("00 ffffff ff ffff ff ff ffff"))}}));
  ScriptedTerminal terminal(protocol);
  const Daemon daemon(
      pty_config(terminal.pty, fmt::format("protocol = '{}'", to_string(protocol))));
  Caller client(daemon);
  terminal.expect<ReadCard>();
  terminal.pty.send(answer);
  const Json status = client.await_status("no_card");
  CHECK_THAT(status["reason"], contains("has no card"));
  CHECK_FALSE(status.contains("address"));
  client.queue("waits");
  terminal.introduce();
  CHECK(terminal.transmissions == 0);
  CHECK(terminal.expect<Transmit>().payload.bytes == "waits");
  terminal.say(Feedback{protocol == Protocol::v40   ? "TXSQ"
                        : protocol == Protocol::v21 ? "TXA"
                                                    : "TCQ"});
}

TEST_CASE("a slot ends with the interval of the card that is there") {
  const bool restarts = GENERATE(false, true);
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty, "protocol = '4.0'"));
  {
    Caller client(daemon);
    terminal.introduce(9999s);
    const auto first = client.queue("first");
    terminal.expect<Transmit>();
    terminal.say(Feedback{"TXSQ"});
    client.await_message(first, "sent");
    client.queue("second");
    CHECK(client.ask("status")["next_slot_s"] > 9000);
  }
  if (restarts) {
    REQUIRE(daemon.stop() == 0);
    daemon.start();
    terminal.expect<ReadCard>();
  }
  terminal.say(Card{own_address, Protocol::v40, 1s, 3});
  CHECK(terminal.expect<Transmit>().payload.bytes == "second");
  terminal.say(Feedback{"TXSQ"});
}

TEST_CASE("a receiver that sends no whole checksum is named, and can be allowed") {
  const std::string content = "GPGLL,3954.450,N,11623.478,E,120000.00,A";
  const std::string ending = GENERATE("\r\n", "*\r\n", "*1\r\n", "\n");
  const std::string line = '$' + content + ending;
  REQUIRE(xor_of(content) == 0x01);
  const Pty receiver;
  Daemon daemon(pty_config(receiver, "protocol = 'nmea'"));
  {
    Caller client(daemon);
    client.await_online("bd");
    receiver.send(line);
    CHECK_THAT(client.await_status("no_frames")["reason"], contains("allow_missing_checksum"));
    CHECK(counters_of(client)["missing_checksums_total"] == 1);
    receiver.send(make_sentence("GPGSV,1,1,01,05,40,140,38"));
    CHECK_THAT(client.await_status("no_signal")["reason"], contains("allow_missing_checksum"));
  }
  REQUIRE(daemon.stop() == 0);
  daemon.start(pty_config(receiver, "protocol = 'nmea'\nallow_missing_checksum = true"));
  Caller client(daemon);
  client.await_online("bd");
  receiver.send("$GPGLL,1000.000,N,11623.478,E,115959.00,A,A*00\r\n" + line);
  CHECK(client.event("beidou.fix")["latitude"] == 39.9075);

  Command decode = daemon.command({"beidouctl", "decode"});
  decode.input = line;
  const Outcome refused = run(decode);
  CHECK(refused.status == 1);
  CHECK_THAT(refused.err, contains("--allow-missing-checksum"));
  decode.argv.emplace_back("--allow-missing-checksum");
  CHECK_THAT(run(decode).out, contains("39.907500 N"));
}

TEST_CASE("a receiver whose checksums are all wrong is named") {
  const Pty receiver;
  const Daemon daemon(pty_config(receiver, "protocol = 'nmea'"));
  Caller client(daemon);
  client.await_online("bd");
  receiver.send("$GPGLL,1000.000,N,11623.478,E,115959.00,A,A*00\r\n");
  CHECK_THAT(client.await_status("no_frames")["reason"], contains("wrong checksum"));
}

TEST_CASE("a full inbox says that it deletes its oldest messages") {
  ScriptedTerminal terminal;
  const Daemon daemon(pty_config(terminal.pty, "keep_inbox = 1"));
  terminal.introduce();
  terminal.say(Reception{7, {Mode::mixed, "first"}});
  terminal.say(Reception{7, {Mode::mixed, "second"}});
  CHECK(logs(daemon, "has reached `keep_inbox` (1)"));
}

TEST_CASE("a refusal or an answer that no caller waits for is logged") {
  ScriptedTerminal terminal;
  const Daemon daemon(pty_config(terminal.pty, "vendor_commands = ['YHZL']"));
  Caller client(daemon);
  terminal.introduce();
  client.ask("vendor_command", R"({"name":"YHZL"})");
  terminal.say(Feedback{"YHZL", Feedback::Outcome::failed});
  CHECK(logs(daemon, "refused the vendor command"));
  terminal.say(Receipts{7, {{"10:00", "10:01"}}});
  CHECK(logs(daemon, "nobody waits for"));
}

}  // namespace hwd::test
