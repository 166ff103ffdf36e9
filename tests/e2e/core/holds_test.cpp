// Every sort of hold and wait, against every way in which it can end.
#include <unistd.h>

#include <array>

#include "tests/e2e/core/fixture.hpp"

namespace hwd::test {
namespace {

/// A daemon with an admin, and `alice`, who holds one thing on it.
struct Board {
  Board() : port(std::in_place, daemon.dir / "tty") {
    daemon.start(config());
    admin.emplace(daemon);
    holder.emplace(daemon, alice);
  }

  /// `keys` go into every device's table.
  std::string config(const std::string& keys = "") const {
    return open_socket + fmt::format(
                             "[led.led]\ndriver='sim'\n{0}\n"
                             "[led.group]\nmembers=['led']\n{0}\n"
                             "[serial.port]\npath='{1}'\n{0}\n"
                             "[beidou.sky]\ndriver='sim'\ndelay_ms=60000\n{0}\n",
                             keys, std::string(daemon.dir / "tty"));
  }

  void reload(const std::string& keys) {
    daemon.write_config(config(keys));
    admin->call("hwd.reload");
  }

  Json status() { return admin->call("serial.status", {{"device", "port"}}); }
  Json claims() { return admin->call("led.get", {{"device", "led"}})["claims"]; }

  /// Alice's connection as the admin sees it, or null.
  Json listing() {
    const Json clients = admin->call("hwd.clients")["clients"];
    const auto found =
        std::ranges::find(clients, Json(alice.uid), [](const Json& each) { return each["uid"]; });
    return found == clients.end() ? Json() : *found;
  }

  bool lists(const std::string& what) {
    const Json client = listing();
    return !client.is_null() &&
           std::ranges::count(client["holds"], Json(what),
                              [](const Json& each) { return each["what"]; }) > 0;
  }

  void take(const std::string& method, Json params) {
    holder->call("hwd.subscribe", {{"device", params["device"]}, {"events", {"device.state"}}});
    holder->call(method, params);
  }

  void wait_in(const std::string& method, const Json& params) {
    request = holder->send(method, params);
    REQUIRE_FALSE(holder->answered(*request));
  }

  /// Gives the port to a transaction that gets no reply.
  void block_port() {
    other.emplace(daemon).send("serial.transact",
                               R"({"device":"port","text":"?","length":1,"timeout_ms":60000})"_j);
    port->receive(1);
  }

  Daemon daemon;
  std::optional<Pty> port;
  std::optional<Wire> admin, holder, other;
  std::optional<int> request;
  bool is_stream = false;
};

struct SortOfHold {
  const char* name;
  const char* device;
  void (*take)(Board&);
  bool (*is_there)(Board&);
  /// For each way of ending: "stays", or how its holder hears that it has not.
  std::array<std::string, 8> fates;
};

struct WayToEnd {
  const char* name;
  void (*happen)(Board&, const SortOfHold&);
};

const WayToEnd ways_to_end[] = {
    {"disconnection",
     [](Board& s, const SortOfHold&) {
       s.holder.reset();
       REQUIRE(eventually([&] { return s.listing().is_null(); }));
     }},
    {"revocation",
     [](Board& s, const SortOfHold& hold) {
       s.admin->call("hwd.revoke", {{"device", hold.device}, {"client", s.listing()["id"]}});
     }},
    {"release by another, or hwd.cancel",
     [](Board& s, const SortOfHold& hold) {
       if (s.request) s.holder->call("hwd.cancel", {{"id", *s.request}});
       if (s.other && !s.request) s.other->call("serial.close", {{"device", "port"}});
       for (const Json& claim : s.claims())
         s.admin->call("led.release", {{"device", hold.device}, {"claim", claim["id"]}});
     }},
    {"a lost right", [](Board& s, const SortOfHold&) { s.reload("read = ['0']"); }},
    {"new rights that allow it", [](Board& s, const SortOfHold&) { s.reload("write = ['5001']"); }},
    {"a reload that replaces the device",
     [](Board& s, const SortOfHold&) { s.reload("variant = 'other'"); }},
    {"unplugging",
     [](Board& s, const SortOfHold&) {
       s.port.reset();
       s.admin->await_online("port", false);
     }},
    {"a restart",
     [](Board& s, const SortOfHold&) {
       s.daemon.stop();
       read_to_end(s.holder->fd());
       s.holder.reset();
       s.daemon.start();
       s.admin.emplace(s.daemon);
     }},
};

bool is_claimed(Board& s) { return !s.claims().empty(); }
bool is_waiting(Board& s) { return s.holder && !s.holder->answered(*s.request); }
bool is_queued(Board& s) { return s.status()["queued_bytes"] > 0; }

const SortOfHold sorts_of_hold[] = {
    {"a subscription",
     "led",
     [](Board& s) { s.take("hwd.subscribe", {{"device", "led"}}); },
     [](Board& s) { return !s.listing()["subscriptions"].empty(); },
     {"gone", "stays", "stays", "denied", "stays", "stays", "stays", "gone"}},
    {"a claim",
     "led",
     [](Board& s) { s.take("led.claim", R"({"device":"led","state":"on"})"_j); },
     is_claimed,
     {"gone", "revoked", "released", "denied", "stays", "reloaded", "stays", "gone"}},
    {"a claim on a group",
     "group",
     [](Board& s) { s.take("led.claim", R"({"device":"group","state":"on"})"_j); },
     is_claimed,
     {"gone", "revoked", "released", "denied", "stays", "reloaded", "stays", "gone"}},
    {"a timed claim",
     "led",
     [](Board& s) {
       s.take("led.claim", R"({"device":"led","state":"on","duration_ms":900000})"_j);
     },
     is_claimed,
     {"stays", "revoked", "released", "denied", "stays", "reloaded", "stays", "gone"}},
    {"a lock",
     "port",
     [](Board& s) { s.take("serial.open", R"({"device":"port","exclusive":true})"_j); },
     [](Board& s) { return s.status().contains("holder"); },
     {"gone", "revoked", "stays", "denied", "stays", "reloaded", "stays", "gone"}},
    {"a share in a lock",
     "port",
     [](Board& s) {
       const Json lock =
           s.other.emplace(s.daemon).call("serial.open", R"({"device":"port","exclusive":true})"_j);
       s.take("serial.open", {{"device", "port"}, {"token", lock["token"]}});
     },
     [](Board& s) { return s.lists("exclusive"); },
     {"gone", "revoked", "released", "denied", "stays", "reloaded", "stays", "gone"}},
    {"a cursor",
     "port",
     [](Board& s) { s.holder->call("serial.open", {{"device", "port"}}); },
     [](Board& s) { return s.lists("open"); },
     {"gone", "stays", "stays", "interrupted", "stays", "interrupted", "stays", "gone"}},
    {"a stream with the lock",
     "port",
     [](Board& s) {
       s.is_stream =
           s.holder->call("serial.stream", R"({"device":"port","exclusive":true})"_j)["exclusive"];
     },
     [](Board& s) { return s.lists("stream") || s.status().contains("holder"); },
     {"gone", "closed", "stays", "closed", "stays", "closed", "stays", "gone"}},
    {"a waiting read",
     "port",
     [](Board& s) { s.wait_in("serial.read", R"({"device":"port","timeout_ms":60000})"_j); },
     is_waiting,
     {"gone", "stays", "cancelled", "denied", "stays", "offline", "offline", "gone"}},
    {"a queued transaction",
     "port",
     [](Board& s) {
       s.block_port();
       s.wait_in("serial.transact", R"({"device":"port","text":"mine","length":1})"_j);
     },
     is_queued,
     {"gone", "cancelled", "cancelled", "denied", "stays", "offline", "offline", "gone"}},
    {"a queued write",
     "port",
     [](Board& s) {
       s.block_port();
       s.wait_in("serial.write", R"({"device":"port","text":"mine","drain":true})"_j);
     },
     is_queued,
     {"stays", "stays", "cancelled", "denied", "stays", "done", "offline", "gone"}},
    {"a position request",
     "sky",
     [](Board& s) { s.wait_in("beidou.locate", {{"device", "sky"}}); },
     is_waiting,
     {"gone", "stays", "cancelled", "denied", "stays", "offline", "stays", "gone"}},
};

std::string how_it_is_told(Board& s) {
  if (!s.holder) return "gone";
  if (s.is_stream) return read_to_end(s.holder->fd()).empty() ? "closed" : "by stray bytes";
  try {
    if (s.request && s.holder->result(*s.request).is_object()) return "done";
  } catch (const Error& error) {
    return error.name();
  }
  for (const Json& event : s.holder->events_so_far()) {
    if (event["method"] == "hwd.revoked") return event["params"]["reason"];
  }
  s.reload("");
  const Json next = s.holder->call("serial.read", R"({"device":"port","timeout_ms":0})"_j);
  return next.contains("interrupted") ? "interrupted" : "not at all";
}

}  // namespace

TEST_CASE("every hold and wait ends when it should, and its holder is told why") {
  SKIP_UNLESS(geteuid() == 0, "acting as another user needs root");
  for (const SortOfHold& hold : sorts_of_hold) {
    for (std::size_t way = 0; way < std::size(ways_to_end); ++way) {
      INFO(hold.name << ", on " << ways_to_end[way].name);
      Board board;
      hold.take(board);
      REQUIRE(hold.is_there(board));
      ways_to_end[way].happen(board, hold);
      const bool stays = hold.fates[way] == "stays";
      // A stream ends with its connection, a moment later.
      REQUIRE(eventually([&] { return hold.is_there(board) == stays; }));
      if (!stays) CHECK(how_it_is_told(board) == hold.fates[way]);
    }
  }
}

}  // namespace hwd::test
