#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace hwd {

enum class Encoding { utf8, gb2312, gbk, latin1 };

/// Every accepted spelling, in lower case: first the usual one of each encoding, in their order.
inline constexpr std::string_view encoding_names[] = {"utf-8", "gb2312", "gbk",       "latin-1",
                                                      "utf8",  "latin1", "iso-8859-1"};
/// Throws Error: `invalid_params` for any other name, `unsupported` unless can_decode().
Encoding parse_encoding(std::string_view name);

/// GB2312 and GBK need iconv's modules, which small systems leave out. Without them, only their
/// ASCII characters count as valid below.
bool can_decode(Encoding encoding);

/// Converts UTF-8 to `encoding`. Throws Error: `invalid_params`, naming the first character that
/// the encoding lacks, or `unsupported` if a character needs a converter that is missing.
std::string encode_text(std::string_view text, Encoding encoding);

/// Converts to UTF-8, if all of `bytes` is valid in `encoding`.
std::optional<std::string> decode_text(std::string_view bytes, Encoding encoding);

/// Converts to UTF-8, with U+FFFD for each byte that is not valid in `encoding`.
std::string decode_text_lossy(std::string_view bytes, Encoding encoding);

/// How much of `bytes` is left without a last, unfinished character. `bytes` starts at a character.
std::size_t whole_characters(std::string_view bytes, Encoding encoding);

/// Loads the converters from disk now, so that no later conversion has to.
void preload_encodings();

}  // namespace hwd
