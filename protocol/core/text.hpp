#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace hwd {

inline constexpr std::string_view replacement_character = "\xEF\xBF\xBD";

struct Character {
  char32_t code;
  std::size_t size;
};

/// The character that `text` starts with, if that is valid, whole UTF-8.
std::optional<Character> first_character(std::string_view text);

std::string to_utf8(char32_t code);

/// Makes untrusted text safe for a terminal or a log line: control characters, direction overrides
/// and bytes that are not UTF-8 become escapes such as \n, \x1b and \u202e.
std::string printable(std::string_view text);

/// Like printable(), but cut after about `max_bytes`, for quoting input in a message.
std::string excerpt(std::string_view text, std::size_t max_bytes = 64);

std::string lower_case(std::string_view text);
std::string_view trimmed(std::string_view text);
std::string joined(const std::vector<std::string>& words, std::string_view separator = ", ");

/// Reads a whole decimal number. Leading zeros do not mean octal.
std::optional<std::int64_t> parse_decimal(std::string_view text);

/// Returns "; did you mean 'x'?" if `word` could be a misspelling of a candidate, or else nothing.
std::string did_you_mean(std::string_view word, const std::vector<std::string>& candidates);

/// The text of an errno value. Unlike strerror, this is safe on any thread.
std::string error_text(int error_number);

/// Writes RFC 3339 in UTC with milliseconds, such as 2024-03-24T20:42:21.000Z.
std::string format_time(std::chrono::system_clock::time_point time);
/// Reads what format_time() writes, with or without the fraction.
std::optional<std::chrono::system_clock::time_point> parse_time(std::string_view text);

}  // namespace hwd
