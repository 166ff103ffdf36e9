#include "runtime/section.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <hwd/error.hpp>

#include "protocol/core/json.hpp"
#include "protocol/core/text.hpp"

namespace hwd {
namespace {

constexpr std::size_t max_name_bytes = 64;

// Names end up in file names, metrics and systemd's descriptor names.
void check_name(const Section& parent, const std::string& name) {
  const auto is_allowed = [](unsigned char c) {
    return std::isalnum(c) || c == '_' || c == '-' || c == '.';
  };
  if (name.empty() || name.size() > max_name_bytes || name[0] == '.' || name[0] == '-' ||
      !std::ranges::all_of(name, is_allowed)) {
    parent.fail(name, fmt::format("'{}' is not a usable name: take up to {} letters, digits, '_', "
                                  "'-' and '.', and start with a letter or a digit",
                                  excerpt(name), max_name_bytes));
  }
}

template <class T>
std::optional<T> unless_null(const Json& value) {
  return value.is_null() ? std::nullopt : std::optional<T>(value.get<T>());
}

void unquote_numbers(Json& value, const Schema& schema) {
  using Type = Schema::Type;
  if (value.is_string() && (schema.type == Type::integer || schema.type == Type::number)) {
    Json number = parse_config_number(value.get<std::string>());
    if (!number.is_null()) value = std::move(number);
  } else if (schema.type == Type::either) {
    if (value.is_string() && schema.parts[1].type == Type::string) return;
    for (const Schema& part : schema.parts) unquote_numbers(value, part);
  } else if (value.is_array() && schema.type == Type::array) {
    for (Json& item : value) unquote_numbers(item, schema.parts[0]);
  } else if (value.is_object()) {
    for (const Field& field : schema.fields) {
      if (value.contains(field.name)) unquote_numbers(value[field.name], field.schema);
    }
  }
}

}  // namespace

Section::Section(const ConfigFile& file) : file_(&file), values_(file.root) {}

Section::Section(const Section& parent, const std::string& key, const Json& values)
    : file_(parent.file_),
      path_(parent.path_of(key)),
      name_(key),
      values_(std::make_shared<Json>(values)) {}

bool Section::has(const std::string& key) const { return values_->contains(key); }

std::vector<std::string> Section::keys() const {
  std::vector<std::string> keys;
  for (const auto& item : values_->items()) keys.push_back(item.key());
  return keys;
}

Json Section::value(const std::string& key, const Schema& schema) {
  allow(key);
  if (!has(key)) return nullptr;
  Json found = values_->at(key);
  if (schema.type == Schema::Type::string) quote_if_number(found, key);
  unquote_numbers(found, schema);
  return blaming(key, [&] { return checked(found, schema, key); });
}

Json Section::values_of(const Fields& fields) {
  Json object = Json::object();
  for (const Field& field : fields) {
    Json found = value(field.name, field.schema);
    if (!found.is_null()) {
      object[field.name] = std::move(found);
    } else if (field.required) {
      fail(field.name, fmt::format("'{}' is missing. {}", field.name, field.summary));
    }
  }
  return object;
}

std::string Section::text_of(const Fields& fields) { return dump_json(values_of(fields)); }

std::optional<std::string> Section::text(const std::string& key) {
  return unless_null<std::string>(value(key, Schema(Schema::Type::string)));
}

std::optional<std::string> Section::choice(const std::string& key,
                                           std::vector<std::string> choices) {
  return unless_null<std::string>(value(key, Schema::choice(std::move(choices))));
}

std::optional<std::int64_t> Section::integer(const std::string& key, std::int64_t min,
                                             std::int64_t max) {
  return unless_null<std::int64_t>(value(key, Schema(Schema::Type::integer, {min, max})));
}

std::optional<bool> Section::boolean(const std::string& key) {
  return unless_null<bool>(value(key, Schema(Schema::Type::boolean)));
}

std::optional<mode_t> Section::mode(const std::string& key) {
  const auto digits = text(key);
  if (!digits) return std::nullopt;
  const bool is_octal = digits->find_first_not_of("01234567") == std::string::npos;
  if (!is_octal || digits->size() != (digits->starts_with('0') && digits->size() > 3 ? 4U : 3U)) {
    fail(key, fmt::format(R"('{}' must be permission bits such as "0660", not '{}')", key,
                          excerpt(*digits)));
  }
  return static_cast<mode_t>(std::stoul(*digits, nullptr, 8));
}

std::optional<std::vector<std::string>> Section::list(const std::string& key) {
  Json items = value(key, Schema());
  if (items.is_null()) return std::nullopt;
  quote_if_number(items, key);
  if (!items.is_array()) items = Json::array({items});
  for (std::size_t i = 0; i < items.size(); ++i) {
    quote_if_number(items[i], fmt::format("{}.{}", key, i));
    if (!items[i].is_string()) fail(key, fmt::format("'{}' must be a list of strings", key));
  }
  return items.get<std::vector<std::string>>();
}

std::optional<Section> Section::table(const std::string& key) {
  const Json found = value(key, Schema::object({}, true));
  if (found.is_null()) return std::nullopt;
  return Section(*this, key, found);
}

std::vector<Section> Section::tables(const std::string& key, const std::string& short_key) {
  const Json found = value(key, Schema());
  std::vector<Section> sections;
  if (found.is_null()) return sections;
  for (const Json& item : found.is_array() ? found : Json::array({found})) {
    if (!item.is_string() && !item.is_object()) {
      fail(key, fmt::format("'{}' must be a list of strings or tables", key));
    }
    sections.push_back(Section(*this,
                               found.is_array() ? fmt::format("{}.{}", key, sections.size()) : key,
                               item.is_object() ? item : Json::object({{short_key, item}})));
  }
  return sections;
}

std::vector<Section> Section::named_tables(const std::string& key) {
  if (!has(key)) return {};
  if (!values()[key].is_object()) {
    fail(key, fmt::format("'{}' stands outside any table; settings go under [daemon] or a "
                          "device's table, such as [led.status]",
                          excerpt(key)));
  }
  check_name(*this, key);
  Section group = *table(key);
  std::vector<Section> sections;
  for (const std::string& name : group.keys()) {
    if (!group.values()[name].is_object()) {
      const std::string hint = did_you_mean(key, {"daemon"});
      group.fail("", hint.empty() ? fmt::format("this table needs a name, as in [{}.NAME]", key)
                                  : "unknown table" + hint);
    }
    check_name(group, name);
    sections.push_back(*group.table(name));
  }
  return sections;
}

void Section::refuse_unknown_keys() const {
  const std::vector<std::string> known(known_.begin(), known_.end());
  for (const std::string& key : keys()) {
    if (known_.contains(key)) continue;
    const std::string hint = did_you_mean(key, known);
    fail(key, fmt::format("unknown key '{}'{}", excerpt(key),
                          hint.empty() ? "; known here are " + joined(known) : hint));
  }
}

void Section::fail(const std::string& key, const std::string& why) const {
  throw Error(errors::invalid_config, locate(key, why));
}

std::string Section::locate(const std::string& key, const std::string& why) const {
  auto line = file_->lines.find(path_of(key));
  if (line == file_->lines.end()) line = file_->lines.find(path_);
  return fmt::format("{}:{}: {}{}", file_->path, line == file_->lines.end() ? 1 : line->second,
                     path_.empty() ? "" : "[" + printable(path_) + "] ", why);
}

// People leave the quotes off a name or an id that is all digits.
void Section::quote_if_number(Json& value, const std::string& key) const {
  if (!value.is_number()) return;
  value = value.is_number_float() ? file_->spellings.at(path_of(key)) : dump_json(value);
}

std::string Section::path_of(const std::string& key) const {
  return path_.empty() ? key : path_ + "." + key;
}

}  // namespace hwd
