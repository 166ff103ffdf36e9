#include "daemon/beidou/message_tables.hpp"

#include "tests/unit/beidou/helpers.hpp"

namespace hwd::test {

using namespace daemon;

namespace {

constexpr Time wall0{500'000h};

Queued queue_in(MessageTables& tables, std::uint32_t uid, const std::string& bytes,
                const std::string& key = {}) {
  std::vector<Outgoing> parts{{{.to = 7, .bytes = bytes, .uid = uid, .key = key}}};
  return tables.add(parts);
}

std::int64_t receive_in(MessageTables& tables, const std::string& bytes) {
  return tables.add(Arrival{{.from = 7, .bytes = bytes, .received_at = wall0}});
}

}  // namespace

TEST_CASE("the slot outlasts a restart and a reboot, whatever the wall clock says") {
  const Scratch dir;
  MessageTables(dir / "db", {}, "boot 1").save({}, {{t0 + 61s, 61s}});
  const auto free_at = [&](const char* boot, Instant now) {
    return MessageTables(dir / "db", {}, boot).load(now, Time()).terminal.slot.free_at;
  };
  CHECK(free_at("boot 1", t0 + 10s) == t0 + 61s);
  CHECK(free_at("boot 2", Instant(20s)) == Instant(61s));
  CHECK(free_at("", Instant(20s)) == Instant(81s));
}

TEST_CASE("expiry keeps to elapsed time within a boot, and to the wall clock across one") {
  const Scratch dir;
  std::vector<Outgoing> parts{
      {{.bytes = "x", .queued_at = wall0, .expires_at = wall0 + 100s}, t0 + 100s}};
  MessageTables(dir / "db", {}, "boot 1").add(parts);
  const auto deadline = [&](const char* boot, Time wall) {
    return MessageTables(dir / "db", {}, boot).load(t0 + 5s, wall).waiting.at(0).deadline;
  };
  CHECK(deadline("boot 1", wall0 + 1000h) == t0 + 100s);
  CHECK(deadline("boot 2", wall0 + 70s) == t0 + 35s);
  CHECK(deadline("boot 2", Time()) == t0 + 105s);
}

TEST_CASE("a key belongs to one message of one user, also when the outbox is full") {
  const Scratch dir;
  MessageTables tables(dir / "db", {.outbox_size = 1}, "");
  const std::string key = "'); DROP TABLE outbox; --";
  const Queued first = queue_in(tables, 10, "a", key);
  const Queued repeat = queue_in(tables, 10, "a", key);
  CHECK((repeat.duplicate && repeat.id == first.id));
  CHECK_THROWS_WITH(queue_in(tables, 10, "b", key), contains("another recipient or content"));
  CHECK(error_of([&] { queue_in(tables, 10, "b"); }).name() == "limit");
  for (const std::uint32_t uid : {20, 30, 40})
    CHECK_FALSE(queue_in(tables, uid, "a", key).duplicate);
  CHECK_THROWS_WITH(queue_in(tables, 50, "a"), contains("all users"));
}

TEST_CASE("retention drops the oldest, spares waiting messages and never reuses an id") {
  const Scratch dir;
  MessageTables tables(dir / "db", {.keep_inbox = 2, .keep_outbox = 1}, "");
  for (const char* bytes : {"a", "b", "c"}) receive_in(tables, bytes);
  CHECK(tables.inbox(0, 10).messages.at(0).bytes == "b");
  CHECK(tables.inbox(0, 1).more);
  CHECK_FALSE(tables.inbox(0, 2).more);
  CHECK(tables.delete_incoming({1, 99}) == 2);
  CHECK(receive_in(tables, "") == 4);

  for (const char* bytes : {"a", "b", "c"}) queue_in(tables, 10, bytes);
  tables.save(
      {{{.id = 2, .state = SendState::sent}}, {{.id = 3, .state = SendState::sent, .uid = 10}}},
      {});
  CHECK(tables.outbox(0, 10).messages.size() == 2);
  CHECK(tables.delete_outgoing({1, 99}, 20) == 0);
  CHECK(tables.delete_outgoing({1, 99}, 10) == 1);
  CHECK(tables.outbox(0, 10).messages.at(0).id == 1);
}

TEST_CASE("a damaged database is kept aside, and ids go on growing") {
  const Scratch dir;
  MessageTables tables(dir / "db", {}, "");
  for (const int round : {1, 2}) {
    const std::int64_t last = receive_in(tables, "before");
    tables.file().close();
    std::string damaged = read_file(dir / "db");
    // First the header, then the inbox's page.
    damaged.replace(round == 1 ? 0 : 4096, 64, 64, '\xFF');
    write_file(dir / "db", damaged);

    CHECK(receive_in(tables, "after") > last);
    CHECK(tables.file().take_replaced());
    CHECK(tables.inbox(0, 10).messages.size() == 1);
    CHECK((read_file(dir / ("db.damaged-" + std::to_string(round))) == damaged));
  }
}

TEST_CASE("a database of a newer version is refused untouched") {
  const Scratch dir;
  Database(dir / "db").execute("CREATE TABLE future (x); PRAGMA user_version = 2");
  const std::string before = read_file(dir / "db");
  MessageTables tables(dir / "db", {}, "");
  CHECK_THROWS_WITH(receive_in(tables, "x"), contains("newer hwd"));
  CHECK((read_file(dir / "db") == before));
  CHECK_FALSE(std::filesystem::exists(dir / "db.damaged-1"));
}

TEST_CASE("a database of any format is upgraded wholly or not at all, and keeps its rows") {
  const Scratch dir;
  const char* const first = "CREATE TABLE readings (value); INSERT INTO readings VALUES (7)";
  const auto ask = [&dir](std::vector<const char*> versions, const char* sql) {
    return DatabaseFile(dir / "db", {"readings", std::move(versions), {}})
        .read([sql](Database& database) { return database.number(sql); });
  };
  CHECK(ask({first}, "PRAGMA user_version") == 1);
  CHECK_THROWS_WITH(ask({first, "DELETE FROM readings; nonsense"}, "SELECT 1"),
                    contains("cannot keep readings in " + (dir / "db")));
  const char* const second = "ALTER TABLE readings ADD scale DEFAULT 2";
  CHECK(ask({first, second}, "SELECT sum(value * scale) FROM readings") == 14);
  CHECK(ask({first, second}, "PRAGMA user_version") == 2);
}

TEST_CASE("two daemons cannot share a database, and other users cannot read it") {
  const Scratch dir;
  MessageTables first(dir / "db", {}, "");
  receive_in(first, "x");
  CHECK_THROWS_WITH(MessageTables(dir / "db", {}, "").inbox(0, 1), contains("another hwd"));
  using std::filesystem::perms;
  CHECK(std::filesystem::status(dir / "db").permissions() ==
        (perms::owner_read | perms::owner_write));
}

}  // namespace hwd::test
