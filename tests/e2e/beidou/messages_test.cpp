#include <fmt/format.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <random>
#include <set>

#include "tests/e2e/beidou/fixture.hpp"

namespace hwd::test {

using Refusal = Feedback::Outcome;
using std::chrono::steady_clock;

TEST_CASE("a message that cannot be sent as given is refused with the cause") {
  const Daemon daemon(sim_config("outbox_size = 3"));
  Caller client(daemon);
  const auto to_seven = [](const std::string& text, const char* more = "") {
    return fmt::format(R"({{"to":7,"text":"{}"{}}})", text, more);
  };
  const Error too_long = client.refused("send", to_seven(std::string(78, 'x')));
  CHECK(too_long.name() == "too_long");
  CHECK(parse_json(too_long.details())["limit"] == 77);
  CHECK_THAT(client.refused("send", to_seven("北斗😀")).what(), contains("😀"));
  CHECK_THAT(client.refused("send", R"({"to":4207733,"text":"x"})").what(),
             contains("protocol 4.0"));
  CHECK(client.refused("send", to_seven(std::string(300, 'x'), R"(,"split":true)")).name() ==
        "limit");
  CHECK(client.ask("outbox")["messages"].empty());

  const Json queued =
      client.ask("send", to_seven(std::string(76, 'x') + "北斗", R"(,"split":true)"));
  REQUIRE(queued["ids"].size() == 2);
  CHECK(client.await_message(queued["ids"][1], "sent")["text"] == "北斗");
}

TEST_CASE("the service interval holds across a restart, and counts position requests") {
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty));
  Caller client(daemon);
  terminal.introduce(2s);
  const int locate = client.start("locate");
  terminal.expect<Locate>();
  const auto transmitted = steady_clock::now();
  terminal.say(Feedback{"DWSQ"});
  terminal.say(Fix{.latitude = 30, .longitude = 120});
  CHECK(client.result(locate)["longitude"] == 120);
  client.queue("next");
  GENERATE(true, false) ? daemon.kill() : void(daemon.stop());

  daemon.start();
  terminal.introduce(2s);
  CHECK(terminal.expect<Transmit>().payload.bytes == "next");
  CHECK(steady_clock::now() - transmitted >= 2s);
  terminal.say(Feedback{"TXSQ"});
}

TEST_CASE("priority goes first, users take turns, and only a sender or an admin cancels") {
  SKIP_UNLESS(geteuid() == 0, "acting as other users needs root");
  Daemon daemon;
  std::filesystem::permissions(daemon.dir.path(), std::filesystem::perms(0755));
  ScriptedTerminal terminal;
  daemon.start(pty_config(terminal.pty, "vendor_commands = ['YHZL']\noutbox_size = 5"));
  Caller admin(daemon);
  Caller alice(daemon, Identity{5001, 5001});
  Caller bob(daemon, Identity{5002, 5002});
  terminal.introduce();
  terminal.report_beams(0);
  admin.await_status("no_signal");

  for (const char* text : {"a1", "a2", "a3"}) alice.queue(text);
  const std::string fourth = fmt::format(R"({{"id":{}}})", alice.queue("a4"));
  const std::string fifth = fmt::format(R"({{"id":{}}})", alice.queue("a5"));
  CHECK(alice.refused("send", R"({"to":7,"text":"a6"})").name() == "limit");
  for (const char* text : {"b1", "b2"}) bob.queue(text);
  admin.queue("urgent", R"("priority":9)");

  CHECK(bob.refused("cancel", fourth).name() == "denied");
  CHECK(bob.refused("vendor_command", R"({"name":"YHZL"})").name() == "denied");
  CHECK(alice.ask("cancel", fourth)["state"] == "cancelled");
  CHECK(admin.ask("cancel", fifth)["state"] == "cancelled");
  CHECK(bob.ask("delete", R"({"box":"outbox","through":99})")["deleted"] == 0);
  CHECK(alice.ask("delete", R"({"box":"outbox","through":99})")["deleted"] == 2);

  terminal.report_beams(4);
  for (const char* text : {"urgent", "a1", "b1", "a2", "b2", "a3"}) {
    CHECK(terminal.expect<Transmit>().payload.bytes == text);
    terminal.say(Feedback{"TXSQ"});
  }
}

TEST_CASE("requests to the satellite are limited, end with their caller, and may jump the queue") {
  ScriptedTerminal terminal;
  const Daemon daemon(pty_config(terminal.pty));
  Caller client(daemon);
  terminal.introduce();
  terminal.report_beams(0);
  client.await_status("no_signal");
  client.queue("message", R"("priority":1000)");

  Caller leaver(daemon);
  for (int i = 0; i < 16; ++i) leaver.start("locate", R"({"emergency":true})");
  CHECK(leaver.refused("locate").name() == "limit");
  leaver.close();
  REQUIRE(eventually([&] { return client.call("hwd.clients")["clients"].size() == 1; }));
  const int call = client.start("locate", R"({"emergency":true})");
  REQUIRE_FALSE(client.answered(call));

  terminal.report_beams(4);
  CHECK(terminal.expect<Locate>().emergency);
  CHECK(terminal.transmissions == 0);
  terminal.say(Feedback{"DWSQ", Refusal::encryption_error});
  CHECK_THROWS_WITH(client.result(call), contains("encryption"));
  CHECK(terminal.expect<Transmit>().payload.bytes == "message");
  terminal.say(Feedback{"TXSQ"});
}

TEST_CASE("a reload that changes the terminal keeps its queue") {
  Daemon daemon(sim_config("fault = 'no_card'"));
  Caller client(daemon);
  const auto id = client.queue("kept");
  daemon.write_config(sim_config());
  client.call("hwd.reload");
  CHECK(client.await_message(id, "sent")["attempts"] == 1);
}

TEST_CASE("a key survives a restart, and a waiting message expires or is cancelled") {
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty));
  terminal.introduce(3600s);
  Caller before(daemon);
  const auto id = before.queue("once", R"("key":"reading 17")");
  terminal.expect<Transmit>();
  CHECK(before.refused("cancel", fmt::format(R"({{"id":{}}})", id)).name() == "busy");
  terminal.say(Feedback{"TXSQ"});
  before.await_message(id, "sent");
  const auto brief = before.queue("brief", R"("expires_s":1)");
  daemon.kill();

  daemon.start();
  Caller client(daemon);
  CHECK(client.ask("status")["next_slot_s"] > 3500);
  terminal.introduce(3600s);
  const Json repeat = client.ask("send", R"({"to":7,"text":"once","key":"reading 17"})");
  CHECK(repeat == Json{{"id", id}, {"ids", {id}}, {"state", "sent"}, {"duplicate", true}});
  client.await_message(brief, "expired");
  CHECK_THAT(client.refused("cancel", fmt::format(R"({{"id":{}}})", id)).what(), contains("sent"));
  CHECK(client.refused("cancel", R"({"id":99})").name() == "not_found");
  const std::string unwanted = fmt::format(R"({{"id":{}}})", client.queue("unwanted"));
  for (int twice = 0; twice < 2; ++twice)
    CHECK(client.ask("cancel", unwanted)["state"] == "cancelled");
  CHECK(client.ask("status")["queued"] == 0);
}

TEST_CASE("a refusal that can pass is retried, a bounded number of times") {
  const Daemon daemon(sim_config("fault = 'refuse'\nmax_attempts = 2"));
  Caller client(daemon);
  const Json entry = client.await_message(client.queue("x"), "failed");
  CHECK(entry["attempts"] == 2);
  CHECK_THAT(entry["reason"], contains("inhibited"));
}

TEST_CASE("without feedback a message is unknown, and goes again only if asked") {
  LastingTerminal terminal(
      {.service_interval = 0s, .gnss = false, .fault = Simulator::Fault::no_feedback});
  const Daemon daemon(pty_config(terminal.pty, "feedback_timeout_ms = 100\nmax_attempts = 2"));
  Caller client(daemon);
  client.await_message(client.queue("once"), "unknown");
  client.await_message(client.queue("twice", R"("resend_unknown":true)"), "unknown");
  CHECK(eventually([&] { return terminal.transmitted().size() == 3; }));
  CHECK(terminal.transmitted() == std::vector<std::string>{"once", "twice", "twice"});
}

TEST_CASE("late feedback is credited to its own message, and another command's to none") {
  ScriptedTerminal terminal;
  const Daemon daemon(pty_config(terminal.pty, "feedback_timeout_ms = 300"));
  Caller client(daemon);
  terminal.introduce(60s);
  const auto id = client.queue("slow");
  terminal.expect<Transmit>();
  terminal.say(Feedback{"DWSQ"});
  client.await_message(id, "unknown");
  const auto next = client.queue("next");
  terminal.say(Feedback{"TXSQ"});
  client.await_message(id, "sent");
  CHECK(client.await_message(next, "queued")["attempts"] == 0);
}

TEST_CASE("a BeiDou-3 terminal that retries by itself causes no double") {
  ScriptedTerminal terminal(Protocol::bd3);
  const Daemon daemon(pty_config(terminal.pty, "protocol = 'bd3'"));
  Caller client(daemon);
  terminal.introduce(60s);
  const auto id = client.queue("x");
  terminal.expect<Transmit>();
  terminal.say(Feedback{"TCQ", Refusal::too_soon, 50s});
  terminal.say(Reception{7, {Mode::mixed, "after the refusal"}});
  client.event("beidou.message");
  client.await_message(id, "sending");
  terminal.say(Feedback{"TCQ"});
  CHECK(client.await_message(id, "sent")["attempts"] == 1);
}

TEST_CASE("the feedback on a terminal's own retry may take as long as any other") {
  ScriptedTerminal terminal(Protocol::bd3);
  const Daemon daemon(pty_config(terminal.pty, "protocol = 'bd3'\nfeedback_timeout_ms = 60000"));
  Caller client(daemon);
  terminal.introduce(60s);
  const auto id = client.queue("x");
  terminal.expect<Transmit>();
  terminal.say(Feedback{"TCQ", Refusal::too_soon, 1s});
  // Each of these lets three seconds pass on the daemon's own clock.
  for (int i = 0; i < 2; ++i) CHECK(client.refused("signal").name() == "timeout");
  terminal.say(Feedback{"TCQ"});
  CHECK(client.await_message(id, "sent")["attempts"] == 1);
}

TEST_CASE("after a refusal the card is read again, and without one the message waits") {
  ScriptedTerminal terminal;
  const Daemon daemon(pty_config(terminal.pty, "signal_interval_s = 600"));
  Caller client(daemon);
  terminal.introduce(60s);
  const auto id = client.queue("x");
  terminal.expect<Transmit>();
  terminal.say(Feedback{"TXSQ", Refusal::failed});
  terminal.expect<ReadCard>();
  terminal.pty.send(encode({Protocol::v40, 0, Card{}}));
  client.await_status("no_card");
  CHECK(client.await_message(id, "queued")["attempts"] == 1);
}

TEST_CASE("a message on the wire is waited for at SIGTERM, and unknown after SIGKILL") {
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty));
  terminal.introduce();
  const auto drained = Caller(daemon).queue("drained");
  terminal.expect<Transmit>();
  daemon.process().signal(SIGTERM);
  REQUIRE(eventually([&] { return daemon.log().find("stopping") != std::string::npos; }));
  terminal.say(Feedback{"TXSQ"});
  REQUIRE(daemon.process().wait() == 0);

  daemon.start();
  terminal.introduce();
  const auto killed = Caller(daemon).queue("killed");
  terminal.expect<Transmit>();
  daemon.kill();
  daemon.start();
  Caller client(daemon);
  client.await_message(drained, "sent");
  client.await_message(killed, "unknown");
}

TEST_CASE("messages are stored with nobody listening, and a client resumes from its last id") {
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty, "keep_inbox = 3"));
  terminal.introduce();
  for (const char* text : {"one", "two", "three"}) terminal.say(Reception{7, {Mode::mixed, text}});
  terminal.say(Reception{8, {Mode::code, "\xFF\x1B"}, true});
  Caller before(daemon);
  REQUIRE(eventually([&] { return !before.ask("inbox", R"({"after":3})")["messages"].empty(); }));
  daemon.kill();

  daemon.start();
  Caller client(daemon);
  const Json page = client.ask("inbox", R"({"limit":2})");
  CHECK(page["messages"][0]["text"] == "two");
  CHECK(page["more"] == true);
  const Json last = client.ask("inbox", R"({"after":3})")["messages"].at(0);
  CHECK(last["crc_error"] == true);
  CHECK(last["hex"] == "ff1b");
  CHECK_FALSE(last.contains("text"));
  CHECK(client.ask("delete", R"({"through":3})")["deleted"] == 2);
  CHECK(client.refused("delete").name() == "invalid_params");
}

TEST_CASE("100 rounds of kill -9 lose no acknowledged message and transmit none twice") {
  LastingTerminal terminal({.service_interval = 0s, .gnss = false});
  Daemon daemon;
  daemon.write_config(pty_config(terminal.pty, "protocol = '4.0'"));
  std::mt19937 random(9);
  std::set<std::string> acknowledged;
  for (int round = 0; round < 100; ++round) {
    daemon.start();
    Caller client(daemon);
    std::vector<int> calls;
    for (int i = 0; i < 3; ++i) {
      calls.push_back(client.start("send", fmt::format(R"({{"to":7,"text":"{}.{}"}})", round, i)));
    }
    // The kill falls at a random moment after some of the replies, or after a transmission.
    const std::size_t on_air = terminal.transmitted().size();
    for (std::size_t i = 0, replies = random() % 4; i < replies; ++i) {
      client.result(calls[i]);
      acknowledged.insert(fmt::format("{}.{}", round, i));
    }
    if (round % 2 == 0) REQUIRE(eventually([&] { return terminal.transmitted().size() > on_air; }));
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 8000));
    daemon.kill();
  }

  daemon.start();
  Caller client(daemon);
  REQUIRE(eventually([&] { return client.ask("status")["queued"] == 0; }));
  const std::vector<std::string> transmitted = terminal.transmitted();
  const std::set<std::string> distinct(transmitted.begin(), transmitted.end());
  CHECK(distinct.size() == transmitted.size());
  const Json outbox = client.ask("outbox", R"({"limit":1000})");
  int unknown = 0;
  for (const Json& entry : outbox["messages"]) {
    INFO(dump_json(entry));
    acknowledged.erase(entry["text"]);
    unknown += entry["state"] == "unknown";
    CHECK(entry["attempts"] == 1);
    CHECK((entry["state"] == "unknown" ||
           (entry["state"] == "sent" && distinct.contains(entry["text"]))));
  }
  CHECK(acknowledged.empty());
  std::printf("%zu queued, %zu transmitted, %d unknown\n", outbox["messages"].size(),
              distinct.size(), unknown);
}

}  // namespace hwd::test
