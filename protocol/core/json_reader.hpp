#pragma once

#include <cstdint>
#include <forward_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "protocol/core/limits.hpp"

namespace hwd {

/// One value of a JsonDocument, which must outlive it. Iterating gives its items or members.
struct JsonValue {
  enum class Type : std::uint8_t { null, boolean, number, string, array, object };

  Type type = Type::null;
  /// How many items or members it has.
  std::uint32_t size = 0;
  /// How many values it takes in its document: itself and all that it contains.
  std::uint32_t span = 1;
  /// Its name, if it is a member.
  std::string_view key;
  /// A string's content, and otherwise the value as it was written.
  std::string_view text;

  struct Iterator {
    const JsonValue* at;
    const JsonValue& operator*() const { return *at; }
    void operator++() { at += at->span; }
    bool operator==(const Iterator&) const = default;
  };
  Iterator begin() const { return {this + 1}; }
  Iterator end() const { return {this + span}; }

  bool is(Type wanted) const { return type == wanted; }
  /// Returns the last member of this name, or null if there is none or this is not an object.
  const JsonValue* find(std::string_view name) const;
  /// These read a number: as an integer if it is written as one of 64 bits, and as the nearest
  /// double.
  std::optional<std::int64_t> integer() const;
  double real() const;
};

/// The values of a JSON text (RFC 8259), as nlohmann/json reads them. They point into the text,
/// which must outlive the document.
class JsonDocument {
 public:
  /// Throws Error: `parse_error`, or `limit` for deeper nesting.
  explicit JsonDocument(std::string_view text, std::size_t max_depth = limits::json_depth);
  JsonDocument(const JsonDocument&) = delete;
  JsonDocument& operator=(const JsonDocument&) = delete;

  const JsonValue& root() const { return values_.front(); }

 private:
  class Builder;

  std::vector<JsonValue> values_;
  /// The strings that had escapes, and so are not in the text as they are.
  std::forward_list<std::string> unescaped_;
};

}  // namespace hwd
