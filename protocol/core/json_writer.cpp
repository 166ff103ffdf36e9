#include "protocol/core/json_writer.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <utility>

#include "protocol/core/json_reader.hpp"
#include "protocol/core/text.hpp"

namespace hwd {
namespace {

/// How many bytes at the start of `text` are printable ASCII other than `"` and `\`.
std::size_t plain_in_json(std::string_view text) {
  static constexpr auto is_plain = [] {
    std::array<bool, 256> table{};
    for (unsigned char c = ' '; c < 0x7F; ++c) table[c] = c != '"' && c != '\\';
    return table;
  }();
  std::size_t size = 0;
  while (size < text.size() && is_plain[static_cast<unsigned char>(text[size])]) ++size;
  return size;
}

std::string escape_for(unsigned char code) {
  const std::size_t which = std::string_view("\"\\\n\r\t").find(static_cast<char>(code));
  if (which == std::string_view::npos) return fmt::format("\\u{:04x}", code);
  return {'\\', "\"\\nrt"[which]};
}

}  // namespace

JsonWriter& JsonWriter::long_string(std::string_view text) {
  separate();
  put('"');
  put(text);
  put('"');
  return *this;
}

JsonWriter& JsonWriter::string(std::string_view text) {
  if (plain_in_json(text) == text.size()) return plain_string(text);
  separate();
  put('"');
  while (!text.empty()) {
    const std::size_t run = plain_in_json(text);
    put(text.substr(0, run));
    text.remove_prefix(run);
    if (text.empty()) break;
    const auto character = first_character(text);
    if (!character) {
      put(replacement_character);
    } else if (character->code < 0xA0) {
      // Even the controls that JSON allows are escaped, since the text may reach a terminal.
      put(escape_for(static_cast<unsigned char>(character->code)));
    } else {
      put(text.substr(0, character->size));
    }
    text.remove_prefix(character ? character->size : 1);
  }
  put('"');
  return *this;
}

JsonWriter& JsonWriter::number(double value) {
  if (!std::isfinite(value)) return raw("null");
  char digits[32];
  return raw({digits, std::to_chars(digits, digits + sizeof digits, value).ptr});
}

JsonWriter& JsonWriter::copy(const JsonValue& value) {
  using Type = JsonValue::Type;
  if (value.is(Type::string)) return string(value.text);
  if (!value.is(Type::array) && !value.is(Type::object)) return raw(value.text);
  open(value.text.front());
  for (const JsonValue& part : value) value.is(Type::object) ? copy_member(part) : copy(part);
  return close(value.text.back());
}

JsonWriter& JsonWriter::copy_member(const JsonValue& member) {
  return string(member.key).colon().copy(member);
}

void JsonWriter::finish() { out_.append(stage_, std::exchange(staged_, 0)); }

}  // namespace hwd
