#include "cli/core/locale.hpp"

#include <fmt/format.h>
#include <langinfo.h>

#include <clocale>
#include <cstdlib>

#include "cli/core/command.hpp"
#include "protocol/core/charset.hpp"
#include "protocol/core/encoding.hpp"
#include "protocol/core/text.hpp"

namespace hwd::cli {
namespace {

constexpr std::size_t longest_character = 4;

/// Gives "GBK" for zh_CN.GBK. ssh brings such names to boards that do not have the locale.
std::string charset_in_locale_name() {
  for (const char* variable : {"LC_ALL", "LC_CTYPE", "LANG"}) {
    const char* const value = std::getenv(variable);
    if (!value || !*value) continue;
    std::string_view name = value;
    name = name.substr(0, name.find('@'));
    const std::size_t dot = name.find('.');
    return dot == name.npos ? "" : std::string(name.substr(dot + 1));
  }
  return {};
}

std::string find_charset() {
  std::string name;
  if (const locale_t installed = newlocale(LC_CTYPE_MASK, "", nullptr)) {
    name = nl_langinfo_l(CODESET, installed);
    freelocale(installed);
  } else {
    name = charset_in_locale_name();
  }
  for (const char* alias : {"", "utf-8", "utf8", "ansi_x3.4-1968", "ascii", "us-ascii"}) {
    if (lower_case(name) == alias) return "UTF-8";
  }
  return name;
}

const std::string& charset() {
  static const std::string name = find_charset();
  return name;
}

bool locale_is_utf8() { return charset() == "UTF-8"; }

CharsetConverter& locale_reader() {
  static CharsetConverter converter(charset(), "UTF-8");
  return converter;
}

struct LocaleCharacter {
  /// The character in UTF-8. It is empty for a byte that starts no character.
  std::string text;
  std::size_t size = 1;
  bool unfinished = false;
};

LocaleCharacter first_locale_character(std::string_view bytes) {
  if ((bytes.front() & 0x80) == 0) return {std::string(1, bytes.front())};
  if (locale_is_utf8()) {
    const auto character = first_character(bytes);
    if (character) return {std::string(bytes.substr(0, character->size)), character->size};
    return {.unfinished = whole_characters(bytes, Encoding::utf8) == 0};
  }
  for (std::size_t size = 1; size <= longest_character; ++size) {
    if (size > bytes.size()) return {.unfinished = true};
    std::string text;
    const auto progress = locale_reader().convert(bytes.substr(0, size), text);
    if (progress.size == size && !text.empty()) return {std::move(text), size};
    if (!progress.unfinished) break;
  }
  return {};
}

std::string byte_escape(char byte) {
  return fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
}

/// Passes each character beyond ASCII through `convert`, and escapes it if nothing comes back.
template <class Convert>
std::string converted_or_escaped(std::string_view text, Convert convert) {
  if (locale_is_utf8()) return std::string(text);
  std::string out;
  while (!text.empty()) {
    const auto character = first_character(text);
    const std::size_t size = character ? character->size : 1;
    if (!character) {
      out += byte_escape(text.front());
    } else if (size == 1) {
      out += text.front();
    } else if (const std::string bytes = convert(text.substr(0, size)); !bytes.empty()) {
      out += bytes;
    } else {
      const auto code = static_cast<std::uint32_t>(character->code);
      out += code > 0xFFFF ? fmt::format("\\U{:08x}", code) : fmt::format("\\u{:04x}", code);
    }
    text.remove_prefix(size);
  }
  return out;
}

UsageError not_in_locale(std::string_view what, std::string_view bytes, std::size_t at) {
  if (!locale_is_utf8() && !locale_reader().is_available()) {
    return UsageError(fmt::format(
        "cannot read {}: this system's iconv does not know {}, the locale's character set; "
        "install glibc's gconv modules, or use a UTF-8 locale",
        what, charset()));
  }
  return UsageError(
      fmt::format("{} is not {}, the locale's character set, at byte {} ({}): convert it with "
                  "iconv, or set LC_ALL to the locale that it is in",
                  what, charset(), at + 1, byte_escape(bytes[at])));
}

}  // namespace

std::string from_locale(std::string_view bytes, std::string_view what) {
  std::string text;
  for (std::size_t at = 0; at < bytes.size();) {
    const LocaleCharacter character = first_locale_character(bytes.substr(at));
    if (character.text.empty()) throw not_in_locale(what, bytes, at);
    text += character.text;
    at += character.size;
  }
  return text;
}

std::string readable(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const LocaleCharacter character = first_locale_character(bytes);
    text += character.text.empty() ? byte_escape(bytes.front()) : character.text;
    bytes.remove_prefix(character.size);
  }
  return text;
}

std::string to_locale(std::string_view text) {
  return converted_or_escaped(text, [](std::string_view character) {
    static CharsetConverter writer("UTF-8", charset());
    std::string bytes;
    writer.convert(character, bytes);
    return bytes;
  });
}

std::string to_utf8_and_locale(std::string_view text) {
  return converted_or_escaped(text, [](std::string_view) { return std::string(); });
}

std::size_t whole_locale_characters(std::string_view bytes) {
  std::size_t at = 0;
  while (at < bytes.size()) {
    const LocaleCharacter character = first_locale_character(bytes.substr(at));
    if (character.unfinished) break;
    at += character.size;
  }
  return at;
}

std::size_t find_locale_character(std::string_view bytes, char wanted) {
  for (std::size_t at = 0; at < bytes.size(); at += first_locale_character(bytes.substr(at)).size) {
    if (bytes[at] == wanted) return at;
  }
  return bytes.npos;
}

}  // namespace hwd::cli
