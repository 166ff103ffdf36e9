#include "daemon/store/database.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sqlite3.h>
#include <sys/file.h>

#include <cerrno>

#include "daemon/store/read_errors.hpp"
#include "protocol/core/text.hpp"

namespace hwd::daemon {
namespace {

// A write waits this long for a backup that is reading the file.
constexpr int busy_timeout_ms = 2000;

void check_sqlite(sqlite3* connection, int result) {
  const int kind = result & 0xFF;
  if (kind == SQLITE_OK || kind == SQLITE_ROW || kind == SQLITE_DONE) return;
  std::string cause = sqlite3_errmsg(connection);
  const int error_number = sqlite3_system_errno(connection);
  if ((kind == SQLITE_IOERR || kind == SQLITE_CANTOPEN) && error_number != 0) {
    cause += fmt::format(" ({})", error_text(error_number));
  }
  if (kind == SQLITE_FULL) cause = "the disk is full";
  if (kind == SQLITE_READONLY) cause = "the file or its disk is read-only";
  using enum DatabaseError::Kind;
  const bool is_damaged = kind == SQLITE_CORRUPT || kind == SQLITE_NOTADB;
  const auto otherwise = kind == SQLITE_BUSY ? busy : other;
  throw DatabaseError(cause, is_damaged ? damage : otherwise);
}

void check_sqlite(sqlite3_stmt* statement, int result) {
  check_sqlite(sqlite3_db_handle(statement), result);
}

// SQLite takes a null pointer for NULL, whatever the size.
const char* never_null(std::string_view bytes) { return bytes.empty() ? "" : bytes.data(); }

}  // namespace

Statement::Statement(sqlite3* connection, const std::string& sql)
    : statement_(nullptr, sqlite3_finalize) {
  sqlite3_stmt* prepared = nullptr;
  check_sqlite(connection, sqlite3_prepare_v2(connection, sql.c_str(), -1, &prepared, nullptr));
  statement_.reset(prepared);
}

void Statement::bind(std::int64_t number) {
  check_sqlite(statement_.get(), sqlite3_bind_int64(statement_.get(), ++bound_, number));
}

void Statement::bind(std::string_view text) {
  check_sqlite(statement_.get(), sqlite3_bind_text64(statement_.get(), ++bound_, never_null(text),
                                                     text.size(), SQLITE_TRANSIENT, SQLITE_UTF8));
}

void Statement::bind(Blob blob) {
  check_sqlite(statement_.get(),
               sqlite3_bind_blob64(statement_.get(), ++bound_, never_null(blob.bytes),
                                   blob.bytes.size(), SQLITE_TRANSIENT));
}

bool Statement::step() {
  column_ = 0;
  const int result = sqlite3_step(statement_.get());
  check_sqlite(statement_.get(), result);
  return result == SQLITE_ROW;
}

std::optional<std::int64_t> Statement::number_or_null() {
  const int column = column_++;
  if (sqlite3_column_type(statement_.get(), column) == SQLITE_NULL) return std::nullopt;
  return sqlite3_column_int64(statement_.get(), column);
}

std::string Statement::bytes() {
  const int column = column_++;
  const auto* const data = static_cast<const char*>(sqlite3_column_blob(statement_.get(), column));
  if (!data) return {};
  return {data, static_cast<std::size_t>(sqlite3_column_bytes(statement_.get(), column))};
}

Database::Database(const std::filesystem::path& file)
    : lock_(::open(file.c_str(), O_RDONLY | O_CREAT | O_CLOEXEC, 0600)),
      connection_(nullptr, sqlite3_close) {
  if (!lock_) throw DatabaseError(error_text(errno));
  if (::flock(lock_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    throw DatabaseError("another hwd is using it");
  }
  sqlite3* opened = nullptr;
  const int result =
      sqlite3_open_v2(file.c_str(), &opened, SQLITE_OPEN_READWRITE, read_watching_vfs());
  connection_.reset(opened);
  if (result != SQLITE_OK) throw DatabaseError(sqlite3_errstr(result));
  sqlite3_busy_timeout(opened, busy_timeout_ms);
  // A later version may use a write-ahead log, which closing would otherwise fold into the file.
  sqlite3_db_config(opened, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
}

void Database::execute(const char* script) {
  check_sqlite(connection_.get(),
               sqlite3_exec(connection_.get(), script, nullptr, nullptr, nullptr));
}

void Database::roll_back() {
  if (sqlite3_get_autocommit(connection_.get()) == 0) execute("ROLLBACK");
}

}  // namespace hwd::daemon
