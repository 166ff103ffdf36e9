#include "protocol/core/limits.hpp"

#include <sys/resource.h>
#include <sys/socket.h>

#include <list>
#include <random>
#include <thread>

#include "tests/e2e/core/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

std::size_t bytes_held_for(Wire& admin, uid_t uid) {
  const Json stats = admin.call("hwd.stats");
  for (const Json& user : stats["users"]) {
    if (user["uid"] == uid) return user["bytes"];
  }
  return 0;
}

}  // namespace

TEST_CASE("hwd.info states every limit") {
  Daemon daemon(small_board);
  const Json stated = Wire(daemon).call("hwd.info")["limits"];
  for (const limits::Limit& limit : limits::all) CHECK(stated.at(std::string(limit.name)) > 0);
}

TEST_CASE("a client that floods and never reads is held back and later gets every reply") {
  Daemon daemon(small_board);
  Wire flooder(daemon);
  constexpr int requests = 30'000;
  const std::string line = request_line("led.get", {{"device", "status"}});
  const std::jthread flooding([&] {
    for (int i = 0; i < requests; ++i) send(flooder.fd(), line.data(), line.size(), MSG_NOSIGNAL);
    flooder.half_close();
  });
  Wire other(daemon);
  CHECK(eventually([&] {
    return other.call("hwd.clients")["clients"][0]["queued_bytes"] >= limits::queued_bytes;
  }));
  CHECK(falls_asleep(daemon.process().pid(), std::chrono::milliseconds(100)));
  CHECK(other.call("hwd.clients")["clients"][0]["queued_bytes"] < limits::queued_bytes + 1000);

  const std::string replies = read_to_end(flooder.fd());
  CHECK(std::ranges::count(replies, '\n') == requests);
  CHECK(replies.find("error") == std::string::npos);
}

TEST_CASE("a subscriber that stalls is told exactly how many events it lost") {
  Daemon daemon(small_board);
  Wire stalled(daemon);
  stalled.call("hwd.subscribe");
  Wire setter(daemon);
  Json pattern{{"steps", std::vector<Json>(200, R"({"brightness":1,"duration_ms":1000})"_j)}};
  constexpr int changes = 150;
  for (int i = 1; i <= changes; ++i) {
    pattern["repeat"] = i;
    setter.call("led.set", {{"device", "status"}, {"state", "pattern"}, {"pattern", pattern}});
  }
  int received = 0;
  Json message;
  while ((message = stalled.next_message())["method"] == "led.changed") {
    REQUIRE(message["params"]["pattern"]["repeat"] == ++received);
  }
  CHECK(message["method"] == "hwd.lost");
  CHECK(message["params"] == Json{{"device", "status"}, {"count", changes - received}});
}

TEST_CASE("too many waiting requests are refused and others still pass") {
  Daemon daemon(small_board);
  Wire client(daemon);
  const Json params = R"({"device":"echo","timeout_ms":60000})"_j;
  for (std::size_t i = 0; i < limits::requests_in_flight; ++i) client.send("serial.read", params);
  CHECK(client.refusal("serial.read", params).name() == "limit");
  CHECK(client.call("led.get", {{"device", "status"}})["state"] == "off");
}

TEST_CASE("a user that connects until refused leaves room for another") {
  SKIP_UNLESS(geteuid() == 0, "acting as other users needs root");
  Daemon daemon;
  daemon.launcher = {"prlimit", "--nofile=200"};
  daemon.start(open_socket + small_board);
  const std::size_t limit = Wire(daemon).call("hwd.info")["limits"]["connections_per_user"];
  std::list<Wire> hoard;
  for (std::size_t i = 0; i < limit; ++i) hoard.emplace_back(daemon, alice).call("hwd.info");
  CHECK(error_name_in(Wire(daemon, alice).next_message()) == "limit");
  for (std::size_t i = 0; i < limit; ++i) hoard.emplace_back(daemon, bob).call("hwd.info");
  CHECK(error_name_in(Wire(daemon, Identity{5003, 5003}).next_message()) == "limit");
  CHECK(Wire(daemon).call("hwd.clients")["clients"].size() == 2 * limit + 1);
}

TEST_CASE("memory is counted per user and one user's excess costs another nothing") {
  SKIP_UNLESS(geteuid() == 0, "acting as other users needs root");
  Daemon daemon(open_socket + small_board);
  const std::string unfinished(limits::line_bytes - 1, ' ');
  std::list<Wire> hoard;
  for (int i = 0; i < 120; ++i) hoard.emplace_back(daemon, alice).send_raw(unfinished);
  REQUIRE(eventually([&] { return readable(hoard.back().fd()); }));
  CHECK(error_name_in(hoard.back().next_message()) == "limit");

  Wire admin(daemon);
  CHECK(bytes_held_for(admin, alice.uid) < limits::bytes_per_user * 5 / 4);
  const Json large{{"device", "echo"}, {"text", std::string(200'000, 'x')}};
  CHECK(Wire(daemon, bob).call("serial.write", large)["written"] == 200'000);
  hoard.clear();
  CHECK(eventually([&] { return bytes_held_for(admin, alice.uid) == 0; }));
}

TEST_CASE("running out of descriptors does not spin and ends when they are back") {
  SKIP_UNLESS(!under_sanitizer, "the sanitizers need descriptors of their own");
  Daemon daemon(small_board);
  const pid_t pid = daemon.process().pid();
  rlimit normal{};
  REQUIRE(prlimit(pid, RLIMIT_NOFILE, nullptr, &normal) == 0);
  const rlimit none{3, normal.rlim_max};
  REQUIRE(prlimit(pid, RLIMIT_NOFILE, &none, nullptr) == 0);

  Wire client(daemon);
  const int waiting = client.send("hwd.info");
  CHECK(logs(daemon, "cannot accept a connection"));
  CHECK(falls_asleep(pid, std::chrono::milliseconds(50)));
  REQUIRE(prlimit(pid, RLIMIT_NOFILE, &normal, nullptr) == 0);
  CHECK(client.result(waiting)["protocol"] == 1);
}

TEST_CASE("steady LEDs and silent ports cause no wake-ups") {
  const Pty device;
  Daemon daemon;
  daemon.start(small_board +
               fmt::format("[serial.p]\npath='{}'\npty=['{}']\n[serial.absent]\npath='{}'",
                           device.path(), daemon.dir / "mirror", daemon.dir / "absent"));
  Wire client(daemon);
  client.call("hwd.subscribe");
  client.call("led.set", R"({"device":"status","state":"blink","on_ms":5})"_j);
  client.call("led.claim", R"({"device":"status","state":"on"})"_j);
  client.call("serial.write", R"({"device":"p","text":"x","drain":true})"_j);
  // Longer than the slowest of the daemon's retries.
  CHECK(falls_asleep(daemon.process().pid(), std::chrono::seconds(6)));
}

TEST_CASE("a soak of dying clients and unplugging and reloads leaks nothing") {
  Daemon daemon;
  const std::string link = daemon.dir / "tty";
  const auto config = [&](int variant) {
    return fmt::format(
        "[led.a]\ndriver='sim'\n[led.b]\ndriver='sim'\non_exit='{}'\n"
        "[led.g]\nmembers=['a','b']\n[serial.p]\npath='{}'\nbuffer_bytes=4096\n"
        "[serial.q]\ndriver='sim'\nbaud={}\nkeep_open=false\npty=['{}']\n",
        variant % 2 ? "on" : "off", link, 9600 + variant % 3, daemon.dir / "mirror");
  };
  const std::vector<std::pair<std::string, Json>> calls{
      {"hwd.subscribe", R"({"lines":true,"history_bytes":999})"_j},
      {"led.claim", R"({"device":"g","state":"blink","on_ms":5})"_j},
      {"led.claim", R"({"device":"b","state":"on","duration_ms":20})"_j},
      {"serial.open", R"({"device":"p","exclusive":true})"_j},
      {"serial.read", R"({"device":"q","timeout_ms":60000})"_j},
      {"serial.write", R"({"device":"q","text":"abc\n","drain":true})"_j},
      {"serial.transact", R"({"device":"p","text":"?","length":9,"timeout_ms":5,"guard_ms":1})"_j},
      {"serial.configure", R"({"device":"p","baud":19200})"_j},
      {"serial.status", R"({"device":"q"})"_j},
      {"serial.flush", R"({"device":"p"})"_j},
      {"serial.stream", R"({"device":"q"})"_j}};

  std::optional<Pty> device(link);
  daemon.start(config(0));
  Wire admin(daemon);
  std::mt19937 random(11);
  const auto churn = [&](int rounds) {
    std::vector<std::optional<Wire>> clients(8);
    for (int round = 1; round <= rounds; ++round) {
      std::optional<Wire>& client = clients[random() % clients.size()];
      if (!client || random() % 4 == 0) client.emplace(daemon);
      const auto& [method, params] = calls[random() % calls.size()];
      const std::string line = request_line(method, params);
      send(client->fd(), line.data(), line.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
      admin.call("hwd.info");
      if (round % 10 == 0) device->send("noise\n");
      if (round % 100 == 33) device.emplace(link);
      if (round % 50 != 0) continue;
      daemon.write_config(config(round == rounds ? 0 : round / 50));
      admin.call("hwd.reload");
    }
    clients.clear();
    admin.await_online("p");
    REQUIRE(eventually([&] {
      return admin.call("hwd.clients")["clients"].size() == 1 &&
             admin.call("serial.status", {{"device", "q"}})["open"] == false;
    }));
    REQUIRE(falls_asleep(daemon.process().pid(), std::chrono::milliseconds(100)));
  };

  const pid_t pid = daemon.process().pid();
  admin.call("hwd.info");
  const std::size_t descriptors = open_descriptors(pid);
  churn(500);
  const std::size_t memory = resident_kib(pid);
  churn(3000);
  CHECK(eventually([&] { return open_descriptors(pid) == descriptors; }));
  CHECK(bytes_held_for(admin, geteuid()) < 16'384);
  if (!under_sanitizer) CHECK(resident_kib(pid) <= memory + 512);
}
