#include "daemon/beidou/store_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "daemon/beidou/read_errors.hpp"
#include "protocol/core/text.hpp"
#include "runtime/log.hpp"

namespace hwd::daemon {
namespace {

// Times are milliseconds: since 1970 in `*_at`, otherwise on the monotonic clock of the boot that
// `boot` names. AUTOINCREMENT never gives an id twice, which resuming clients rely on.
constexpr const char* schema_version_1 = R"(
  CREATE TABLE inbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, sender INTEGER NOT NULL, mode TEXT NOT NULL,
    payload BLOB NOT NULL, bits INTEGER, crc_error INTEGER NOT NULL, received_at INTEGER NOT NULL);
  CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, state TEXT NOT NULL, reason TEXT NOT NULL,
    recipient INTEGER NOT NULL, mode TEXT NOT NULL, payload BLOB NOT NULL, text TEXT,
    priority INTEGER NOT NULL, uid INTEGER NOT NULL, key TEXT NOT NULL, part INTEGER NOT NULL,
    parts INTEGER NOT NULL, attempts INTEGER NOT NULL, resend_unknown INTEGER NOT NULL,
    queued_at INTEGER NOT NULL, updated_at INTEGER NOT NULL, expires_at INTEGER,
    deadline INTEGER, boot TEXT NOT NULL);
  CREATE INDEX outbox_by_state ON outbox (state, uid);
  CREATE INDEX outbox_by_key ON outbox (uid, key) WHERE key != '';
  CREATE TABLE terminal (
    id INTEGER PRIMARY KEY CHECK (id = 1), slot_free INTEGER NOT NULL, slot_span INTEGER NOT NULL,
    boot TEXT NOT NULL, protocol TEXT NOT NULL, max_bytes INTEGER NOT NULL,
    max_characters INTEGER NOT NULL);
  PRAGMA user_version = 1;
)";

// A journal that keeps its blocks lets states change and messages be deleted on a full disk.
constexpr const char* connection_settings = R"(
  PRAGMA journal_mode = PERSIST;
  PRAGMA journal_size_limit = 262144;
  PRAGMA synchronous = FULL;
  PRAGMA temp_store = MEMORY;
  PRAGMA cache_size = -256;
)";

}  // namespace

void StoreFile::read(const std::function<void(Database&)>& action) {
  // Damage must show twice, the second time on pages that are read afresh.
  for (const bool is_last_look : {false, true}) {
    try {
      return attempt(action);
    } catch (const DatabaseError& error) {
      if (!error.is_damage()) throw;
      if (is_last_look) set_aside(error);
    }
  }
  attempt(action);
}

void StoreFile::write(const std::function<void(Database&)>& action) {
  read([&action](Database& database) {
    database.execute("BEGIN IMMEDIATE");
    action(database);
    database.execute("COMMIT");
  });
}

void StoreFile::attempt(const std::function<void(Database&)>& action) {
  take_read_error();
  try {
    if (!database_) open();
    action(*database_);
  } catch (const DatabaseError&) {
    const int read_error = take_read_error();
    close();
    if (read_error == 0) throw;
    throw DatabaseError(path_, fmt::format("the disk failed a read ({})", error_text(read_error)),
                        DatabaseError::Kind::unreadable);
  } catch (...) {
    if (database_) database_->roll_back();
    throw;
  }
}

void StoreFile::open() {
  Database& database = database_.emplace(path_);
  const std::int64_t found = database.number("PRAGMA user_version");
  if (found > version) {
    throw DatabaseError(path_, fmt::format("a newer hwd wrote it (version {}, but this one knows "
                                           "{}); it is left untouched: upgrade, or move it away",
                                           found, version));
  }
  database.execute(connection_settings);
  if (found < 1) return create_schema();
  if (checked_) return;
  Statement check = database.query("PRAGMA integrity_check(1)");
  if (const std::string finding = check.step() ? check.bytes() : ""; finding != "ok") {
    throw DatabaseError(path_, finding, DatabaseError::Kind::damage);
  }
  checked_ = true;
}

void StoreFile::create_schema() {
  using namespace std::chrono;
  if (database_->number("SELECT count(*) FROM sqlite_master") > 0) {
    throw DatabaseError(path_, "it is another program's database", DatabaseError::Kind::damage);
  }
  database_->execute("BEGIN IMMEDIATE");
  database_->execute(schema_version_1);
  if (std::error_code ignored; std::filesystem::exists(aside_path(1), ignored)) {
    // Clients resume from the ids of the damaged file, so the new ones must be greater.
    const auto now = floor<milliseconds>(system_clock::now().time_since_epoch());
    database_->change("INSERT INTO sqlite_sequence VALUES ('inbox', ?1), ('outbox', ?1)",
                      std::max<std::int64_t>(now.count(), 1'000'000'000) * 1000);
  }
  database_->execute("COMMIT");
}

std::filesystem::path StoreFile::aside_path(int number) const {
  return fmt::format("{}.damaged-{}", path_.string(), number);
}

void StoreFile::set_aside(const DatabaseError& damage) {
  std::error_code error;
  int number = 1;
  while (std::filesystem::exists(aside_path(number), error)) ++number;
  const std::string aside = aside_path(number);
  std::filesystem::rename(path_, aside, error);
  if (error) {
    throw DatabaseError(path_, "it is damaged, and cannot be moved aside: " + error.message());
  }
  std::filesystem::rename(path_.string() + "-journal", aside + "-journal", error);
  log::error("{}; the damaged file is kept as {}, and a new one is begun", damage.what(), aside);
  replaced_ = true;
}

}  // namespace hwd::daemon
