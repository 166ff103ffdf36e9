#pragma once

#include <string>
#include <string_view>

// Bytes are held in std::string throughout. The readers throw Error(`invalid_params`).
namespace hwd {

/// Writes lower case, without spaces.
std::string to_hex(std::string_view bytes);
/// Takes either case, with white space, commas, colons or dashes between bytes, and 0x prefixes.
std::string from_hex(std::string_view text);

std::string to_base64(std::string_view bytes);
/// White space is skipped and padding is optional.
std::string from_base64(std::string_view text);

}  // namespace hwd
