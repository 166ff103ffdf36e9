#include "protocol/core/json.hpp"

namespace hwd {
namespace {

Json number_tree(const JsonValue& value) {
  if (const auto integer = value.integer()) return *integer;
  const char* const last = value.text.data() + value.text.size();
  std::uint64_t large = 0;
  const auto [end, error] = std::from_chars(value.text.data(), last, large);
  return error == std::errc() && end == last ? Json(large) : Json(value.real());
}

Json checked_members(const JsonValue& object, const Schema& schema) {
  if (!schema.open) refuse_unknown_members(object, schema.fields);
  Json members = schema.open ? to_tree(object) : Json::object();
  for (const Field& field : schema.fields) {
    const JsonValue* const given = object.find(field.name);
    if (given && (field.required || !given->is(JsonValue::Type::null))) {
      members[field.name] = checked(*given, field.schema, field.name);
    } else if (field.required) {
      throw missing_error(field.name, field.schema);
    }
  }
  return members;
}

/// Returns nothing if `value` does not fit. If only a part of it does not, this throws for that
/// part.
std::optional<Json> fitted(const JsonValue& value, const Schema& schema, const Place& place) {
  const auto as = [&]<class T>(T typed) {
    return Form<T>::read(value, typed, place) ? std::optional<Json>(typed) : std::nullopt;
  };
  switch (schema.type) {
    case Schema::Type::string:
      if (schema.choices.empty()) return as(std::string());
      if (const auto index = choice_in(
              value, std::vector<std::string_view>(schema.choices.begin(), schema.choices.end()))) {
        return schema.choices[*index];
      }
      return std::nullopt;
    case Schema::Type::integer:
      return as(std::int64_t());
    case Schema::Type::number:
      return as(double());
    case Schema::Type::boolean:
      return as(bool());
    case Schema::Type::array: {
      if (!value.is(JsonValue::Type::array) || !place.admits(value.size)) return std::nullopt;
      Json items = Json::array();
      for (const JsonValue& item : value)
        items.push_back(checked(item, schema.parts[0], place.name));
      return items;
    }
    case Schema::Type::object:
      if (!value.is(JsonValue::Type::object)) return std::nullopt;
      return checked_members(value, schema);
    case Schema::Type::either:
      for (const Schema& part : schema.parts) {
        if (auto fitting = fitted(value, part, {place.name, part.range})) return fitting;
      }
      return std::nullopt;
    default:
      return to_tree(value);
  }
}

}  // namespace

Json to_tree(const JsonValue& value) {
  using enum JsonValue::Type;
  if (value.is(boolean)) return value.text == "true";
  if (value.is(number)) return number_tree(value);
  if (value.is(string)) return value.text;
  Json tree = value.is(array) ? Json::array() : value.is(object) ? Json::object() : Json();
  for (const JsonValue& part : value) {
    (value.is(array) ? tree.emplace_back() : tree[std::string(part.key)]) = to_tree(part);
  }
  return tree;
}

Json parse_json(std::string_view text, std::size_t max_depth) {
  return to_tree(JsonDocument(text, max_depth).root());
}

std::string dump_json(const Json& value, int indent) {
  return value.dump(indent, ' ', false, Json::error_handler_t::replace);
}

Json checked(const JsonValue& value, const Schema& schema, std::string_view name) {
  std::optional<Json> fitting = fitted(value, schema, {name, schema.range});
  if (!fitting) refuse_value(value, schema, name);
  return std::move(*fitting);
}

Json checked(const Json& value, const Schema& schema, std::string_view name) {
  return checked(JsonDocument(dump_json(value), limits::reply_depth).root(), schema, name);
}

Json to_json_schema(const Schema& schema) {
  Json out = Json::object();
  const auto typed = [&out, &schema](const char* type, const char* lowest, const char* highest) {
    out["type"] = type;
    if (schema.range.has_minimum()) out[lowest] = schema.range.minimum;
    if (schema.range.has_maximum()) out[highest] = schema.range.maximum;
  };
  switch (schema.type) {
    case Schema::Type::any:
      break;
    case Schema::Type::string:
      typed("string", "minLength", "maxLength");
      if (!schema.choices.empty()) out["enum"] = schema.choices;
      break;
    case Schema::Type::integer:
      typed("integer", "minimum", "maximum");
      break;
    case Schema::Type::number:
      typed("number", "minimum", "maximum");
      break;
    case Schema::Type::boolean:
      out["type"] = "boolean";
      break;
    case Schema::Type::array:
      typed("array", "minItems", "maxItems");
      out["items"] = to_json_schema(schema.parts[0]);
      break;
    case Schema::Type::object:
      out["type"] = "object";
      for (const Field& field : schema.fields) {
        Json& property = out["properties"][field.name] = to_json_schema(field.schema);
        if (!field.summary.empty()) property["description"] = field.summary;
        if (field.required) out["required"].push_back(field.name);
      }
      break;
    case Schema::Type::either:
      for (const Schema& part : schema.parts) out["anyOf"].push_back(to_json_schema(part));
      break;
  }
  return out;
}

}  // namespace hwd
