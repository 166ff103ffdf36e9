#pragma once

#include <sys/types.h>

#include <nlohmann/json_fwd.hpp>

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "protocol/core/fields.hpp"

namespace hwd {

using Json = nlohmann::json;

/// A parsed config file.
struct ConfigFile {
  std::string path;
  std::shared_ptr<const Json> root;
  /// The line of each value, by its dotted path, such as "serial.meter.pty.0.mode".
  std::map<std::string, unsigned> lines;
  /// Each bare float as it was written, by the same path: as text, 8E1 is not 80.0.
  std::map<std::string, std::string> spellings;

  /// Both throw Error(`invalid_config`). UTF-8 and UTF-16 are read, and comments in any code page.
  static ConfigFile read(const std::string& path);
  static ConfigFile parse(const std::string& path, std::string_view bytes);
};

/// Reads a finite number in any of TOML's notations, or with leading zeros. Returns null for other
/// text.
Json parse_config_number(std::string_view text);

/// One table of a config file, which it borrows. It remembers the keys that were asked for, so
/// that it can refuse the rest. Every failure is an Error(`invalid_config`) with file and line.
class Section {
 public:
  explicit Section(const ConfigFile& file);

  /// The last part of its path.
  const std::string& name() const { return name_; }
  const Json& values() const { return *values_; }
  bool has(const std::string& key) const;
  std::vector<std::string> keys() const;

  /// Returns the value, checked and tidied as by checked(), or null if it is absent. Numbers may be
  /// quoted.
  Json value(const std::string& key, const Schema& schema);
  /// An object of those `fields` that are present.
  Json values_of(const Fields& fields);
  /// Reads the keys of a type's field list. A broken rule between them is blamed on the key
  /// `culprit`.
  template <class T>
  T read(const std::string& culprit) {
    const std::string text = text_of(fields_of<T>());
    return blaming(culprit, [&text] { return from_json<T>(text, Reading::strict); });
  }
  /// Returns what `action` does, and turns its Error into fail().
  auto blaming(const std::string& key, auto action) const {
    try {
      return action();
    } catch (const Error& error) {
      fail(key, error.what());
    }
  }

  std::optional<std::string> text(const std::string& key);
  std::optional<std::string> choice(const std::string& key, std::vector<std::string> choices);
  std::optional<std::int64_t> integer(const std::string& key, std::int64_t min, std::int64_t max);
  std::optional<bool> boolean(const std::string& key);
  /// Reads permission bits, always as octal.
  std::optional<mode_t> mode(const std::string& key);
  /// Reads an array of strings, or one string.
  std::optional<std::vector<std::string>> list(const std::string& key);

  std::optional<Section> table(const std::string& key);
  /// Reads an array of tables, or one table. A string stands for a table with only `short_key`.
  std::vector<Section> tables(const std::string& key, const std::string& short_key);

  /// The tables `[key.NAME]`.
  std::vector<Section> named_tables(const std::string& key);

  bool is_known(const std::string& key) const { return known_.contains(key); }
  /// Counts a key as known without reading it.
  void allow(const std::string& key) { known_.insert(key); }
  /// Fails on a key that nobody asked for, and suggests the near one.
  void refuse_unknown_keys() const;

  /// Blames the line of `key`, or the table's own if it has no such key.
  [[noreturn]] void fail(const std::string& key, const std::string& why) const;
  /// Returns the message that fail() would throw.
  std::string locate(const std::string& key, const std::string& why) const;

 private:
  Section(const Section& parent, const std::string& key, const Json& values);
  std::string text_of(const Fields& fields);
  std::string path_of(const std::string& key) const;
  void quote_if_number(Json& value, const std::string& key) const;

  const ConfigFile* file_;
  std::string path_;
  std::string name_;
  std::shared_ptr<const Json> values_;
  std::set<std::string> known_;
};

}  // namespace hwd
