#include <fmt/format.h>

#include <filesystem>

#include "protocol/core/bytes.hpp"
#include "protocol/core/text.hpp"
#include "tests/e2e/beidou/fixture.hpp"

namespace hwd::test {

TEST_CASE("each generation is found, and a Chinese message goes out and comes back") {
  const std::string protocol = GENERATE("4.0", "2.1", "bd3");
  const Daemon daemon(sim_config(fmt::format("speaks = '{}'\naddress = 42", protocol)));
  Caller client(daemon);
  const Json card = client.ask("card");
  CHECK(card["protocol"] == protocol);
  CHECK(card["address"] == 42);
  CHECK(card["max_bytes"] == (protocol == "bd3" ? 480 : 78));

  const std::pair<const char*, const char*> messages[] = {{R"("text":"你好北斗")", "chinese"},
                                                          {R"("text":"水位 3.2 m")", "mixed"},
                                                          {R"("hex":"00 24 0D0A")", "code"}};
  for (const auto& [content, mode] : messages) {
    const Json queued = client.ask("send", fmt::format(R"({{"to":"0000042",{}}})", content));
    for (const char* state : {"queued", "sending", "sent"}) {
      CHECK(client.event("beidou.outbox")["state"] == state);
    }
    Json message = client.event("beidou.message");
    CHECK(message["from"] == 42);
    CHECK(message["mode"] == mode);
    CHECK(message["hex"] == client.await_message(queued["id"], "sent")["hex"]);
    message.erase("device");
    CHECK(client.ask("inbox")["messages"].back() == message);
  }
  CHECK(client.ask("inbox")["messages"][0]["text"] == "你好北斗");
  CHECK(client.ask("signal")["locked"] == true);
}

TEST_CASE("a terminal answers what its generation knows, and the rest is unsupported") {
  const std::string protocol = GENERATE("4.0", "2.1", "bd3");
  const Daemon daemon(sim_config(fmt::format("protocol = '{}'\ngnss = false", protocol)));
  Caller client(daemon);
  if (protocol == "4.0") {
    CHECK(client.ask("self_test")["healthy"] == true);
    CHECK(client.ask("version")["version"] == "hwd simulated terminal");
  } else {
    CHECK(client.refused("self_test").name() == "unsupported");
    CHECK(client.refused("version").name() == "unsupported");
  }
  if (protocol == "bd3") {
    CHECK(client.refused("time").name() == "unsupported");
    CHECK(client.refused("locate").name() == "unsupported");
    CHECK(client.refused("receipts", R"({"to":7})").name() == "unsupported");
    return;
  }
  const auto time = parse_time(client.ask("time")["time"].get<std::string>());
  CHECK(std::chrono::abs(time.value() - std::chrono::system_clock::now()) < patience);
  const Json fix = client.ask("locate", R"({"emergency":true})");
  CHECK(fix["source"] == "rdss");
  CHECK(fix["latitude"] == 39.9075);
  CHECK(fix["emergency"] == true);
  CHECK(client.event("beidou.fix")["latitude"] == 39.9075);
  CHECK(client.ask("position")["valid"] == true);
  client.await_message(client.queue("hello"), "sent");
  CHECK(client.ask("receipts", R"({"to":7})")["receipts"].size() == 1);
}

TEST_CASE("the status names each of the simulator's faults, and messages wait") {
  const auto [fault, state] =
      GENERATE(table<std::string, std::string>({{"silent", "no_bytes"},
                                                {"garbled", "no_frames"},
                                                {"no_card", "no_card"},
                                                {"no_signal", "no_signal"}}));
  const Daemon daemon(sim_config(fmt::format("fault = '{}'", fault)));
  Caller client(daemon);
  CHECK(client.await_status(state).contains("reason"));
  if (fault == "silent") CHECK(client.refused("card").name() == "timeout");
  if (fault == "no_card") CHECK_THAT(client.refused("card").what(), contains("no card"));
  if (fault != "no_signal") return;
  client.queue("later");
  CHECK_THAT(client.refused("locate", R"({"timeout_ms":50})").what(), contains("no beam"));
  CHECK(client.ask("status")["queued"] == 1);
}

TEST_CASE("messages queue while the terminal is unplugged, and go when it is back") {
  Daemon daemon;
  const std::string link = daemon.dir / "port";
  std::optional<ScriptedTerminal> terminal(std::in_place, Protocol::v40, link);
  daemon.start(pty_config(terminal->pty));
  Caller client(daemon);
  terminal->introduce(0s, 4);
  const auto in_doubt = client.queue("on the wire");
  terminal->expect<Transmit>();
  terminal.reset();
  client.await_status("offline");
  client.await_message(in_doubt, "unknown");
  CHECK(client.refused("card").name() == "offline");

  REQUIRE(daemon.stop() == 0);
  daemon.start();
  Caller later(daemon);
  // The last card's limit still counts.
  const auto too_long_for_next_card = later.queue(std::string(105, 'x'));
  CHECK(later.refused("send", fmt::format(R"({{"to":7,"text":"{:106}"}})", "x")).name() ==
        "too_long");
  later.queue("waited");
  terminal.emplace(Protocol::v21, link);
  terminal->introduce();
  CHECK(terminal->expect<Transmit>().payload.bytes == "waited");
  terminal->say(Feedback{"TXA"});
  CHECK_THAT(later.await_message(too_long_for_next_card, "failed")["reason"], contains("77"));
}

TEST_CASE("a terminal that falls silent is set up again") {
  ScriptedTerminal terminal(Protocol::v21);
  const Daemon daemon(pty_config(terminal.pty, "protocol = 2.1\nsignal_interval_s = 1"));
  for (int round = 0; round < 2; ++round) {
    terminal.introduce();
    CHECK(terminal.expect<ReadSignal>().period == 1);
  }
}

TEST_CASE("the times of protocol 4.0 follow the configured zone") {
  ScriptedTerminal terminal;
  const Daemon daemon(pty_config(terminal.pty, "protocol = 4.0\nutc_offset_hours = 8"));
  Caller client(daemon);
  terminal.introduce();
  const int call = client.start("time");
  terminal.expect<ReadTime>();
  terminal.say(ClockReading{*parse_time("2027-01-01T03:00:00Z")});
  CHECK(client.result(call)["time"] == "2026-12-31T19:00:00.000Z");
}

TEST_CASE("only listed vendor commands are sent, and their replies are frames") {
  ScriptedTerminal terminal;
  const Daemon daemon(pty_config(terminal.pty, "vendor_commands = ['YHZL']"));
  Caller client(daemon);
  terminal.introduce();
  for (const char* name : {"CKSC", "JJZH"}) {
    CHECK(client.refused("vendor_command", fmt::format(R"({{"name":"{}"}})", name)).name() ==
          "denied");
  }
  const int call = client.start("vendor_command", R"({"name":"yhzl","hex":"0102","reply":"YHXX"})");
  terminal.expect<Unknown>();
  CHECK(terminal.last_frame == make_binary("YHZL", own_address, "\x01\x02"));
  const std::string answer = make_binary("YHXX", own_address, "ok");
  terminal.pty.send(answer);
  CHECK(client.result(call)["reply"]["hex"] == to_hex(answer));
  CHECK(client.event("beidou.frame")["name"] == "YHXX");
  CHECK(client.refused("vendor_command", R"({"name":"YHZL","reply":"YHXX","timeout_ms":20})")
            .name() == "timeout");
}

TEST_CASE("power comes first, then the settling time, and goes with the daemon") {
  ScriptedTerminal terminal;
  Daemon daemon;
  const std::string file = daemon.dir / "power";
  daemon.start(pty_config(
      terminal.pty, fmt::format("power = {{ file = '{}', on = 'up', settle_ms = 400 }}", file)));
  Caller client(daemon);
  CHECK_THAT(client.await_online("bd", false)["reason"], contains("cannot switch its power on"));
  write_file(file, "");
  terminal.expect<ReadCard>();
  CHECK(read_file(file) == "up");
  // File times are as coarse as the kernel's tick.
  CHECK(std::chrono::file_clock::now() - std::filesystem::last_write_time(file) >= 390ms);
  REQUIRE(daemon.stop() == 0);
  CHECK(read_file(file) == "0");
}

TEST_CASE("power may come from an LED module, as it does for a GPIO line") {
  const Daemon working(sim_config("power = { driver = 'sim' }"));
  CHECK(Caller(working).ask("card")["address"] == own_address);
  Daemon broken;
  broken.start(
      sim_config(fmt::format("power = {{ chip = '{}', line = 3 }}", broken.dir / "gpiochip")));
  CHECK_THAT(Caller(broken).await_status("offline")["reason"], contains("power"));
}

TEST_CASE("a wrong Beidou config is refused with its cause") {
  const auto [keys, cause] = GENERATE(table<std::string, std::string>({
      {"vendor_commands = ['JJZH']", "destroys the terminal"},
      {"vendor_commands = ['CCZHS']", "destroys the terminal"},
      {"protocol = 'bd2'", "bd3"},
      {"keep_inbx = 5", "keep_inbox"},
      {"send_talker = 'B,'", "two letters"},
      {"send_talker = 'BD'\nprotocol = '2.1'", "only to protocol"},
      {"flow = 'xonxoff'", "XON"},
      {"power = { settle_ms = 5 }", "either `file`"},
      {"address = 99999999", "does not fit protocol 4.0"},
  }));
  Daemon daemon;
  daemon.write_config(sim_config(keys));
  const Outcome outcome = run({{program("hwd"), "--check", "--config", daemon.config_file()}});
  CHECK(outcome.status != 0);
  CHECK_THAT(outcome.err, contains(cause));
}

}  // namespace hwd::test
