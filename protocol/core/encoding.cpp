#include "protocol/core/encoding.hpp"

#include <fmt/format.h>
#include <hwd/error.hpp>

#include <algorithm>
#include <cstdint>

#include "protocol/core/charset.hpp"
#include "protocol/core/text.hpp"

namespace hwd {
namespace {

const char* charset_of(Encoding encoding) {
  constexpr const char* names[] = {"UTF-8", "GB2312", "GBK", "ISO-8859-1"};
  return names[static_cast<int>(encoding)];
}

bool is_chinese_set(Encoding encoding) {
  return encoding == Encoding::gb2312 || encoding == Encoding::gbk;
}

std::size_t ascii_prefix(std::string_view bytes) {
  const auto is_ascii = [](unsigned char byte) { return byte < 0x80; };
  return static_cast<std::size_t>(std::ranges::find_if_not(bytes, is_ascii) - bytes.begin());
}

std::string from_latin1(std::string_view bytes) {
  std::string text;
  for (const unsigned char byte : bytes) text += to_utf8(byte);
  return text;
}

// glibc takes two signs of GB2312 for other characters than those that Chinese keyboards type.
constexpr std::pair<std::string_view, std::string_view> typed_and_glibc[] = {{"\u00B7", "\u30FB"},
                                                                             {"\u2014", "\u2015"}};

void replace_all(std::string& text, std::string_view from, std::string_view to) {
  if (text.find(from) == text.npos) return;
  std::string result;
  std::size_t start = 0;
  for (std::size_t at; (at = text.find(from, start)) != text.npos; start = at + from.size()) {
    result.append(text, start, at - start).append(to);
  }
  text = result + text.substr(start);
}

std::string as_glibc_has_it(std::string text, Encoding encoding) {
  if (encoding != Encoding::gb2312) return text;
  for (const auto& [typed, glibc] : typed_and_glibc) replace_all(text, typed, glibc);
  return text;
}

std::string as_typed(std::string text, Encoding encoding) {
  if (encoding != Encoding::gb2312) return text;
  for (const auto& [typed, glibc] : typed_and_glibc) replace_all(text, glibc, typed);
  return text;
}

std::size_t valid_utf8_prefix(std::string_view text) {
  std::size_t size = 0;
  while (const auto character = first_character(text.substr(size))) size += character->size;
  return size;
}

}  // namespace

Encoding parse_encoding(std::string_view name) {
  const std::string lower = lower_case(name);
  if (lower == "utf-8" || lower == "utf8") return Encoding::utf8;
  if (lower == "latin-1" || lower == "latin1" || lower == "iso-8859-1") return Encoding::latin1;
  if (lower != "gb2312" && lower != "gbk") {
    throw Error(
        errors::invalid_params,
        fmt::format("unknown encoding '{}': use utf-8, gb2312, gbk or latin-1", excerpt(name)));
  }
  const Encoding encoding = lower == "gbk" ? Encoding::gbk : Encoding::gb2312;
  if (!can_decode(encoding)) CharsetConverter(charset_of(encoding), "UTF-8").require();
  return encoding;
}

bool can_decode(Encoding encoding) {
  if (!is_chinese_set(encoding)) return true;
  // glibc unloads a converter that nobody holds, so these are never closed.
  static const auto* const gb2312 = new CharsetConverter(charset_of(Encoding::gb2312), "UTF-8");
  static const auto* const gbk = new CharsetConverter(charset_of(Encoding::gbk), "UTF-8");
  return (encoding == Encoding::gbk ? gbk : gb2312)->is_available();
}

std::string encode_text(std::string_view text, Encoding encoding) {
  if (encoding == Encoding::utf8) return std::string(text);
  const std::string known = as_glibc_has_it(std::string(text), encoding);
  std::optional<CharsetConverter> converter;
  std::string bytes;
  // Each character is converted alone, since glibc drops the tags from U+E0000 without an error.
  for (std::string_view rest = known; !rest.empty();) {
    const auto character = first_character(rest);
    if (!character) throw Error(errors::invalid_params, "the text is not valid UTF-8");
    const std::string_view spelling = rest.substr(0, character->size);
    const std::size_t size_before = bytes.size();
    if (character->code < (encoding == Encoding::latin1 ? 0x100U : 0x80U)) {
      bytes += static_cast<char>(character->code);
    } else if (is_chinese_set(encoding)) {
      if (!converter) converter.emplace("UTF-8", charset_of(encoding)).require();
      converter->convert(spelling, bytes);
    }
    if (bytes.size() == size_before) {
      throw Error(
          errors::invalid_params,
          fmt::format("{} has no character '{}' (U+{:04X}); replace it, or send bytes instead",
                      charset_of(encoding), printable(spelling),
                      static_cast<std::uint32_t>(character->code)));
    }
    rest.remove_prefix(spelling.size());
  }
  return bytes;
}

std::optional<std::string> decode_text(std::string_view bytes, Encoding encoding) {
  if (encoding == Encoding::latin1) return from_latin1(bytes);
  if (encoding == Encoding::utf8 || ascii_prefix(bytes) == bytes.size()) {
    if (valid_utf8_prefix(bytes) != bytes.size()) return std::nullopt;
    return std::string(bytes);
  }
  if (!can_decode(encoding)) return std::nullopt;
  const auto text = decode_charset(bytes, charset_of(encoding));
  return text ? std::optional(as_typed(*text, encoding)) : std::nullopt;
}

std::string decode_text_lossy(std::string_view bytes, Encoding encoding) {
  if (encoding == Encoding::latin1) return from_latin1(bytes);
  std::optional<CharsetConverter> converter;
  if (is_chinese_set(encoding) && can_decode(encoding)) {
    converter.emplace(charset_of(encoding), "UTF-8");
  }
  std::string text;
  while (true) {
    const std::size_t good = converter                    ? converter->convert(bytes, text).size
                             : encoding == Encoding::utf8 ? valid_utf8_prefix(bytes)
                                                          : ascii_prefix(bytes);
    if (!converter) text += bytes.substr(0, good);
    if (good == bytes.size()) return as_typed(std::move(text), encoding);
    text += replacement_character;
    bytes.remove_prefix(good + 1);
  }
}

std::size_t whole_characters(std::string_view bytes, Encoding encoding) {
  const auto byte_at = [bytes](std::size_t i) { return static_cast<unsigned char>(bytes[i]); };
  if (encoding == Encoding::latin1) return bytes.size();
  if (encoding == Encoding::utf8) {
    for (std::size_t back = 1; back <= std::min<std::size_t>(3, bytes.size()); ++back) {
      const unsigned char byte = byte_at(bytes.size() - back);
      if ((byte & 0xC0) == 0x80) continue;
      const std::size_t needed = byte > 0xF4    ? 1
                                 : byte >= 0xF0 ? 4
                                 : byte >= 0xE0 ? 3
                                 : byte >= 0xC2 ? 2
                                                : 1;
      return needed > back ? bytes.size() - back : bytes.size();
    }
    return bytes.size();
  }
  // A second byte can look like a first, so only a walk from the start tells them apart.
  const unsigned char lowest_first = encoding == Encoding::gbk ? 0x81 : 0xA1;
  const unsigned char lowest_second = encoding == Encoding::gbk ? 0x40 : 0xA1;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    if (byte_at(i) < lowest_first || byte_at(i) == 0xFF) continue;
    if (i + 1 == bytes.size()) return i;
    if (byte_at(i + 1) >= lowest_second) ++i;
  }
  return bytes.size();
}

void preload_encodings() { can_decode(Encoding::gb2312); }

}  // namespace hwd
