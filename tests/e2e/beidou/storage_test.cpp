#include <fmt/format.h>

#include <filesystem>
#include <fstream>

#include "protocol/core/text.hpp"
#include "tests/e2e/beidou/fixture.hpp"
#include "tests/support/c_module.hpp"

namespace hwd::test {
namespace {

constexpr const char* with_led = "[led.lamp]\ndriver = 'sim'\n";

std::string database_of(const Daemon& daemon) { return daemon.state_dir() + "/beidou-bd.db"; }
std::string fixture_path() { return source_dir() / "tests/e2e/beidou/version-1.db"; }

/// Has the daemon start in a mount namespace of its own, after `mount` has run on its state
/// directory, "$0". Returns whether this system allows that.
bool mount_state_dir(Daemon& daemon, const std::string& mount) {
  std::filesystem::create_directories(daemon.state_dir());
  daemon.launcher = {"unshare",         "--mount", "sh", "-c", mount + R"( && exec "$@")",
                     daemon.state_dir()};
  Command trial{daemon.launcher};
  trial.argv.emplace_back("true");
  return run(trial).status == 0;
}

/// Sends are refused with `cause`, messages still come through, and so do other devices.
void check_works_without_storage(Caller& client, const ScriptedTerminal& terminal,
                                 const char* cause) {
  const Error error = client.refused("send", R"({"to":7,"text":"x"})");
  CHECK(error.name() == "storage_error");
  CHECK_THAT(error.what(), contains(cause));
  CHECK_THAT(client.ask("status")["storage_error"], contains(cause));
  terminal.say(Reception{7, {Mode::mixed, "not stored"}});
  const Json message = client.event("beidou.message");
  CHECK(message["text"] == "not stored");
  CHECK(message["stored"] == false);
  CHECK(client.call("led.set", R"({"device":"lamp","state":"on"})"_j)["state"] == "on");
}

}  // namespace

TEST_CASE("messages that arrive while a backup reads the file are stored afterwards, in order") {
  ScriptedTerminal terminal;
  const Daemon daemon(
      fmt::format("[daemon]\nlog_level = 'debug'\n[beidou.bd]\npath = '{}'", terminal.pty.path()));
  Caller client(daemon);
  terminal.introduce();
  client.await_status("ready");
  client.ask("inbox");
  {
    const Process backup({{"/usr/bin/python3", "-uc",
                           "import signal, sqlite3, sys\n"
                           "file = sqlite3.connect(sys.argv[1])\n"
                           "file.executescript('BEGIN; SELECT count(*) FROM inbox')\n"
                           "print('reading')\n"
                           "signal.pause()",
                           database_of(daemon)}});
    REQUIRE(eventually([&] { return !backup.out().empty(); }));
    terminal.say(Reception{7, {Mode::mixed, "first"}});
    terminal.say(Reception{7, {Mode::mixed, "second"}});
    REQUIRE(eventually([&] { return daemon.log().find("trying again") != std::string::npos; }));
  }
  for (const auto& [id, text] : {std::pair(1, "first"), {2, "second"}}) {
    const Json message = client.event("beidou.message");
    CHECK(message["id"] == id);
    CHECK(message["text"] == text);
  }
}

TEST_CASE("a full disk refuses sends, announces what arrives, and heals") {
  Daemon daemon;
  SKIP_UNLESS(mount_state_dir(daemon, R"(mount -t tmpfs -o size=512k none "$0")"), "cannot mount");
  ScriptedTerminal terminal(Protocol::bd3);
  daemon.start(pty_config(terminal.pty, std::string("protocol = 'bd3'\n") + with_led));
  Caller client(daemon);
  terminal.introduce(0s, 5);
  terminal.say(Signal{});
  client.await_status("no_signal");
  const auto accepted = client.queue("accepted");

  const std::string filler =
      fmt::format("/proc/{}/root{}/filler", daemon.process().pid(), daemon.state_dir());
  std::ofstream(filler) << std::string(1 << 20, 'x');
  // The database's own pages have some room left.
  const std::string large(1700, 'x');
  const Error error = error_of([&] {
    for (int i = 0; i < 10; ++i) client.queue(large);
  });
  CHECK(error.name() == "storage_error");
  CHECK_THAT(error.what(), contains("the disk is full"));
  CHECK(eventually([&] {
    terminal.say(Reception{7, {Mode::mixed, large}});
    return client.event("beidou.message")["stored"] == false;
  }));
  CHECK(client.call("led.set", R"({"device":"lamp","state":"on"})"_j)["state"] == "on");

  std::filesystem::remove(filler);
  client.queue(large);
  CHECK_FALSE(client.ask("status").contains("storage_error"));
  client.await_message(accepted, "queued");
}

TEST_CASE("on a read-only disk messages can be read, but none is transmitted unrecorded") {
  Daemon daemon;
  daemon.start(sim_config("fault = 'no_card'"));
  const auto waiting = Caller(daemon).queue("waiting");
  REQUIRE(daemon.stop() == 0);
  SKIP_UNLESS(mount_state_dir(daemon, R"(mount --bind -o ro "$0" "$0")"), "cannot mount");
  ScriptedTerminal terminal;
  daemon.start(pty_config(terminal.pty, with_led));
  Caller client(daemon);
  terminal.introduce();
  check_works_without_storage(client, terminal, "read-only");
  CHECK(client.refused("cancel", R"({"id":1})").name() == "storage_error");

  client.start("locate", R"({"emergency":true})");
  terminal.expect<Locate>();
  terminal.say(Feedback{"DWSQ"});
  CHECK(client.await_message(waiting, "queued")["attempts"] == 0);
  CHECK(terminal.transmissions == 0);
}

TEST_CASE("a newer version's database stays as it is") {
  Daemon daemon;
  std::string newer = read_file(fixture_path());
  constexpr std::size_t last_byte_of_user_version = 63;
  newer[last_byte_of_user_version] = 99;
  write_file(database_of(daemon), newer);
  ScriptedTerminal terminal;
  daemon.start(pty_config(terminal.pty, with_led));
  Caller client(daemon);
  terminal.introduce();
  check_works_without_storage(client, terminal, "a newer hwd");
  REQUIRE(daemon.stop() == 0);
  CHECK((read_file(database_of(daemon)) == newer));
}

TEST_CASE("a damaged database is kept aside, and what waited is not lost") {
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty));
  Caller client(daemon);
  terminal.introduce();
  terminal.report_beams(0);
  client.await_status("no_signal");
  const auto waiting = client.queue("waiting");
  client.await_message(waiting, "queued");
  const std::string garbage = random_bytes(40'000);
  std::fstream(database_of(daemon), std::ios::in | std::ios::out) << garbage;

  const auto next = client.queue("next");
  CHECK(next > waiting);
  CHECK(read_file(database_of(daemon) + ".damaged-1").starts_with(garbage));
  CHECK(eventually([&] { return client.ask("outbox")["messages"].size() == 2; }));
  CHECK(eventually([&] { return daemon.log().find("damaged file is kept") != std::string::npos; }));
}

// The fixture was written by hwd 0.1.0. Never make it anew: add one for each later version.
TEST_CASE("a version 1 database opens whole") {
  Daemon daemon;
  write_file(database_of(daemon), read_file(fixture_path()));
  daemon.start(fmt::format("[beidou.bd]\npath = '{}'", daemon.dir / "absent"));
  Caller client(daemon);
  const Json expected = parse_json(read_file(source_dir() / "tests/e2e/beidou/version-1.json"));
  CHECK(client.ask("inbox")["messages"] == expected["inbox"]);
  CHECK(client.ask("outbox")["messages"] == expected["outbox"]);
  // Keys are per user, and the fixture has those of root.
  if (geteuid() == 0) CHECK(client.queue("hello", R"("key":"greeting")") == 1);
  CHECK(client.queue("new") == std::ssize(expected["outbox"]) + 1);
}

TEST_CASE("a jump of the wall clock is logged, and neither expires a message nor opens the slot") {
  Daemon daemon;
  build_module(source_dir() / "tests/e2e/beidou/clock_shift.c", daemon.dir / "shift.so");
  daemon.env = {"LD_PRELOAD=" + daemon.dir / "shift.so",
                "CLOCK_SHIFT_FLAG=" + daemon.dir / "shifted"};
  daemon.start("[beidou.bd]\ndriver = 'sim'\nservice_interval_s = 600");
  Caller client(daemon);
  client.await_message(client.queue("first"), "sent");
  const auto id = client.queue("second", R"("expires_s":3600)");
  const auto expiry = [&] {
    return parse_time(client.await_message(id, "queued")["expires_at"].get<std::string>()).value();
  };
  const Time before = expiry();

  write_file(daemon.dir / "shifted", "");
  client.queue("third");
  CHECK(eventually([&] { return daemon.log().find("wall clock jumped") != std::string::npos; }));
  CHECK(eventually([&] { return expiry() - before > std::chrono::days(364); }));
  CHECK(client.ask("status")["next_slot_s"] > 500);
}

}  // namespace hwd::test
