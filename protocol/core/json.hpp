#pragma once

#include <nlohmann/json.hpp>

#include <optional>
#include <string>
#include <string_view>

#include "protocol/core/fields.hpp"

// Trees, for JSON whose shape is known only at run time: a config, a module's values, a command's
// output. What has a type goes through its field list.
namespace hwd {

using Json = nlohmann::json;

Json to_tree(const JsonValue& value);
/// Throws as JsonDocument does.
Json parse_json(std::string_view text, std::size_t max_depth = limits::json_depth);
/// Writes one line, or indented lines if `indent` is not negative. Bytes that are not UTF-8 become
/// U+FFFD.
std::string dump_json(const Json& value, int indent = -1);

inline Json json_tree(Writable value) { return parse_json(json_text(value)); }

template <class T>
T from_tree(const Json& tree, Reading reading = Reading::lenient) {
  return from_json<T>(dump_json(tree), reading);
}

/// Checks `value` against `schema` and returns it, with the tidying and errors of strict reading.
Json checked(const JsonValue& value, const Schema& schema, std::string_view name);
Json checked(const Json& value, const Schema& schema, std::string_view name);

Json to_json_schema(const Schema& schema);

/// The member `key` of `object`, if it has one.
template <class T>
std::optional<T> member(const Json& object, std::string_view key) {
  const auto found = object.find(key);
  if (found == object.end()) return std::nullopt;
  return found->template get<T>();
}

/// Sets the member `key`, unless the value is unknown.
template <class T>
void set_if_known(Json& object, const char* key, const std::optional<T>& value) {
  if (value) object[key] = *value;
}

}  // namespace hwd
