#include <arpa/inet.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/socket.h>

#include <filesystem>

#include "tests/e2e/beidou/fixture.hpp"
#include "tests/support/usage.hpp"

namespace hwd::test {
namespace {

std::string epoch_at(int second, char status = 'A') {
  const std::string time = fmt::format("12{:02}{:02}.00", second / 60, second % 60);
  return make_sentence(
             fmt::format("GNRMC,{},{},3330.0000,S,07015.0000,W,0.0,0.0,211226,,", time, status)) +
         make_sentence(fmt::format("GNGGA,{},3330.0000,S,07015.0000,W,{},08,1.1,44.0,M,-9.0,M,,",
                                   time, status == 'A' ? 1 : 0)) +
         make_sentence("GBGSV,1,1,01,07,40,100,35");
}

sockaddr_in loopback(std::uint16_t port) {
  return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
}

std::uint16_t free_loopback_port() {
  const UniqueFd probe(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_in address = loopback(0);
  socklen_t size = sizeof address;
  REQUIRE(::bind(probe.get(), reinterpret_cast<sockaddr*>(&address), size) == 0);
  REQUIRE(::getsockname(probe.get(), reinterpret_cast<sockaddr*>(&address), &size) == 0);
  return ntohs(address.sin_port);
}

bool is_listening(std::uint16_t port) {
  const UniqueFd probe(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const sockaddr_in address = loopback(port);
  return ::connect(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

}  // namespace

TEST_CASE("a fix is announced amid binary data that never pauses") {
  const Pty receiver;
  const Daemon daemon(pty_config(receiver, "protocol = 'nmea'"));
  Caller client(daemon);
  client.await_online("bd");
  receiver.send(epoch_at(0) + epoch_at(1));
  const std::jthread chatter([&receiver](const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::sleep_for(1ms)) receiver.send("\xB5\x62");
  });
  CHECK(client.event("beidou.fix")["time"] == "2026-12-21T12:00:00.000Z");
  CHECK(client.event("beidou.fix")["time"] == "2026-12-21T12:00:01.000Z");
}

TEST_CASE("a fix is announced without waiting for the next epoch, and a lost one is not valid") {
  const Pty receiver;
  const Daemon daemon(pty_config(receiver, "protocol = 'nmea'\nstale_after_ms = 1000"));
  Caller client(daemon);
  client.await_online("bd");
  CHECK(client.ask("position")["valid"] == false);
  receiver.send("\xB5\x62\x01$\x07" + epoch_at(0));
  const Json fix = client.event("beidou.fix");
  CHECK(fix["time"] == "2026-12-21T12:00:00.000Z");
  CHECK(fix["satellites"][0]["system"] == "beidou");

  SECTION("status V") {
    receiver.send(epoch_at(1, 'V'));
    CHECK(client.event("beidou.fix")["mode"] == "none");
  }
  SECTION("silence") { client.await_status("no_signal"); }
  const Json position = client.ask("position");
  CHECK(position["valid"] == false);
  CHECK_FALSE(position.contains("latitude"));
  CHECK(position["last"]["latitude"] == -33.5);

  CHECK(client.refused("send", R"({"to":7,"text":"x"})").name() == "unsupported");
  CHECK_FALSE(readable(receiver.master()));
}

TEST_CASE("the accuracy of a fix reaches the API, and the command through the library") {
  const Pty receiver;
  const Daemon daemon(pty_config(receiver, "protocol = 'nmea'\nstale_after_ms = 60000"));
  Caller client(daemon);
  client.await_online("bd");
  const std::string epoch = epoch_at(0) + make_sentence("GNGST,120000.00,1.2,4,3,0,3.0,4.0,6.0");
  receiver.send(epoch);
  CHECK(client.event("beidou.fix")["accuracy_m"] == 5);
  CHECK(client.ask("position")["accuracy_m"] == 5);
  CHECK_THAT(daemon.run({"beidouctl", "position"}).out, contains(" 5 m\n"));
  CHECK_THAT(run({.argv = {program("beidouctl"), "decode"}, .input = epoch}).out,
             contains("accuracy 5 m"));
}

TEST_CASE("each subscriber gets its own rate, and a poller the newest fix with its age") {
  const Pty receiver;
  const Pty unconfigured;
  const Daemon daemon(pty_config(receiver, "protocol = 'nmea'\nstale_after_ms = 60000"));
  Caller all(daemon);
  Wire few(daemon);
  few.call("hwd.subscribe", R"({"events":["beidou.fix"],"interval_ms":60000})"_j);
  all.await_online("bd");
  for (int second = 0; second < 5; ++second) receiver.send(epoch_at(second));
  for (int second = 0; second < 5; ++second) {
    CHECK(all.event("beidou.fix")["time"] == fmt::format("2026-12-21T12:00:0{}.000Z", second));
  }
  CHECK(few.events_so_far().size() == 1);
  const Json position = all.ask("position");
  CHECK(position["valid"] == true);
  CHECK(position["time"] == "2026-12-21T12:00:04.000Z");
  CHECK(eventually([&] { return all.ask("position")["age_ms"] > position["age_ms"]; }));
  CHECK_FALSE(readable(receiver.master()));
  CHECK_FALSE(readable(unconfigured.master()));
}

TEST_CASE("fixes and messages share a port, and its mirror takes no input") {
  ScriptedTerminal terminal;
  Daemon daemon;
  const std::string link = daemon.dir / "mirror";
  daemon.start(
      pty_config(terminal.pty, fmt::format("pty = [{{ path = '{}', read_only = false }}]", link)));
  Caller client(daemon);
  terminal.introduce();
  const UniqueFd mirror(::open(link.c_str(), O_RDWR | O_NOCTTY | O_CLOEXEC));
  REQUIRE(mirror);
  write_all(mirror.get(), encode({Protocol::v40, 0, Transmit{7, {Mode::mixed, "smuggled"}}}));

  const std::string stream =
      epoch_at(0) + encode({Protocol::v40, own_address, Reception{7, {Mode::mixed, "$hi\r\n"}}});
  for (const char byte : stream) terminal.pty.send({&byte, 1});
  CHECK(client.event("beidou.message")["text"] == "$hi\r\n");
  CHECK(client.event("beidou.fix")["longitude"] == -70.25);
  for (std::string seen; !seen.ends_with(stream);) seen += read_some(mirror.get());
  client.queue("queued");
  CHECK(terminal.expect<Transmit>().payload.bytes == "queued");
  terminal.say(Feedback{"TXSQ"});
}

TEST_CASE("stock gpsd reads the receiver through the mirror") {
  const std::string gpsd = is_installed("gpsd") ? "gpsd" : "/usr/sbin/gpsd";
  SKIP_UNLESS(is_installed("gpspipe") && (gpsd == "gpsd" || std::filesystem::exists(gpsd)),
              "gpsd or gpspipe is not installed");
  // gpsd offers its time and fixes in shared memory and on D-Bus; the machine must not get these.
  SKIP_UNLESS(run({{"unshare", "--ipc", "true"}}).status == 0,
              "cannot give gpsd its own namespace");
  const Pty receiver;
  Daemon daemon;
  const std::string link = daemon.dir / "gps";
  daemon.start(pty_config(receiver, fmt::format("protocol = 'nmea'\npty = ['{}']", link)));
  Caller client(daemon);

  const std::uint16_t port = free_loopback_port();
  const Process server({{"unshare", "--ipc", gpsd, "-N", "-n", "-S", std::to_string(port), link},
                        {"DBUS_SYSTEM_BUS_ADDRESS=unix:path=" + daemon.dir / "no-bus"}});
  REQUIRE(eventually([port] { return is_listening(port); }));
  const Process pipe({{"gpspipe", "-w", fmt::format("127.0.0.1:{}", port)}});
  int second = 0;
  CHECK(eventually([&] {
    receiver.send(epoch_at(second++));
    CHECK(client.event("beidou.fix")["latitude"] == -33.5);
    return pipe.out().find(R"("lat":-33.5)") != std::string::npos;
  }));
  CHECK_FALSE(readable(receiver.master()));
}

TEST_CASE("a terminal that is set up and quiet wakes nobody") {
  ScriptedTerminal terminal;
  Daemon daemon(pty_config(terminal.pty, "signal_interval_s = 600"));
  Caller client(daemon);
  terminal.introduce();
  const auto id = client.queue("x");
  terminal.expect<Transmit>();
  terminal.say(Feedback{"TXSQ"});
  client.await_message(id, "sent");
  CHECK(falls_asleep(daemon.process().pid(), 3500ms));
}

}  // namespace hwd::test
