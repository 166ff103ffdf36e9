#pragma once

#include <hwd/error.hpp>

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "protocol/core/unique_fd.hpp"

struct sqlite3;
struct sqlite3_stmt;

// As much of SQLite as hwd needs. Everything here blocks.
namespace hwd::daemon {

/// A `storage_error`. Those of a Database give the cause alone, and DatabaseFile adds the file.
class DatabaseError : public Error {
 public:
  enum class Kind {
    other,
    /// The file's content is at fault.
    damage,
    /// Another program held the file for two seconds.
    busy,
    /// The disk failed a read, which says nothing of the file's content.
    unreadable
  };

  explicit DatabaseError(const std::string& message, Kind kind = Kind::other)
      : Error(errors::storage_error, message), kind_(kind) {}
  Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

/// Marks bytes that are not text.
struct Blob {
  std::string_view bytes;
};

class Statement {
 public:
  Statement(sqlite3* connection, const std::string& sql);

  // Each fills the next `?`.
  void bind(std::int64_t number);
  void bind(std::string_view text);
  void bind(Blob blob);
  template <class T>
  void bind(const std::optional<T>& value) {
    if (value) return bind(*value);
    ++bound_;
  }

  /// Moves to the next row. Returns false after the last.
  bool step();

  // Each reads the next column of the row.
  std::optional<std::int64_t> number_or_null();
  template <class T = std::int64_t>
  T number() {
    return static_cast<T>(number_or_null().value_or(0));
  }
  std::string bytes();

 private:
  std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> statement_;
  int bound_ = 0;
  int column_ = 0;
};

class Database {
 public:
  /// Creates the file, readable only by its owner, and keeps other daemons out of it. It changes
  /// nothing in a file that exists.
  explicit Database(const std::filesystem::path& file);

  /// Runs statements that take no values.
  void execute(const char* script);

  template <class... Values>
  Statement query(const std::string& sql, const Values&... values) {
    Statement statement(connection_.get(), sql);
    (statement.bind(values), ...);
    return statement;
  }

  /// The first column of the first row, or 0.
  template <class... Values>
  std::int64_t number(const std::string& sql, const Values&... values) {
    Statement statement = query(sql, values...);
    return statement.step() ? statement.number() : 0;
  }

  /// Returns how many rows it changed.
  template <class... Values>
  std::int64_t change(const std::string& sql, const Values&... values) {
    query(sql, values...).step();
    return number("SELECT changes()");
  }

  /// Undoes the open transaction, if there is one.
  void roll_back();

 private:
  /// This outlives the connection, since closing any descriptor of a file drops SQLite's locks on
  /// it.
  UniqueFd lock_;
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
};

}  // namespace hwd::daemon
