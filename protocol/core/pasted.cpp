#include "protocol/core/pasted.hpp"

#include <algorithm>

#include "protocol/core/text.hpp"

namespace hwd {
namespace {

/// The characters from `first` to `last` look like `ascii`.
struct LookAlike {
  char32_t first;
  char32_t last;
  std::string_view ascii;
};

constexpr LookAlike look_alikes[] = {
    {0x0B, 0x0C, " "},      {0xA0, 0xA0, " "},     {0xAD, 0xAD, ""},      {0xD7, 0xD7, "x"},
    {0x2000, 0x200A, " "},  {0x200B, 0x200F, ""},  {0x2010, 0x2015, "-"}, {0x2018, 0x2019, "'"},
    {0x201C, 0x201D, "\""}, {0x2028, 0x2029, " "}, {0x202A, 0x202E, ""},  {0x202F, 0x202F, " "},
    {0x205F, 0x205F, " "},  {0x2060, 0x2069, ""},  {0x2212, 0x2212, "-"}, {0x2502, 0x2503, "|"},
    {0x250A, 0x250A, " "},  {0x3000, 0x3000, " "}, {0x3001, 0x3001, ","}, {0x3010, 0x3010, "["},
    {0x3011, 0x3011, "]"},  {0xFEFF, 0xFEFF, ""}};

/// The length of the ECMA-48 escape sequence that `text` starts with.
std::size_t escape_size(std::string_view text) {
  if (text.starts_with("\x1b]")) {
    // A window title or a link runs up to a bell or the next escape.
    const std::size_t end = text.find_first_of("\a\x1b", 1);
    if (end != text.npos) return text[end] == '\a' ? end + 1 : end;
  }
  const bool has_parameters = text.starts_with("\x1b[");
  const char last_inside = has_parameters ? '?' : '/';
  std::size_t size = has_parameters ? 2 : 1;
  while (size < text.size() && text[size] >= ' ' && text[size] <= last_inside) ++size;
  return size < text.size() && text[size] > ' ' && text[size] <= '~' ? size + 1 : size;
}

void append_as_typed(char32_t code, std::string_view bytes, std::string& text) {
  constexpr char32_t full_width_offset = U'！' - U'!';
  const auto* const known = std::ranges::find_if(look_alikes, [code](const LookAlike& range) {
    return code >= range.first && code <= range.last;
  });
  if (known != std::end(look_alikes)) {
    text += known->ascii;
  } else if (code >= U'！' && code <= U'～') {
    text += static_cast<char>(code - full_width_offset);
  } else {
    text += bytes;
  }
}

}  // namespace

std::string as_typed(std::string_view pasted) {
  std::string text;
  while (!pasted.empty()) {
    std::size_t size = 1;
    // Plain ASCII is tested first, for speed, since it is nearly all of a large dump.
    if (pasted.front() >= ' ' && pasted.front() <= '~') {  // NOLINT(bugprone-branch-clone)
      text += pasted.front();
    } else if (pasted.front() == '\x1b') {
      size = escape_size(pasted);
    } else if (const auto character = first_character(pasted)) {
      size = character->size;
      append_as_typed(character->code, pasted.substr(0, size), text);
    } else if (pasted.front() == '\xA0' || pasted.starts_with("\xA1\xA1")) {
      // These are the no-break space of Latin-1 and the wide space of GBK.
      size = pasted.front() == '\xA0' ? 1 : 2;
      text += ' ';
    } else {
      text += pasted.front();
    }
    pasted.remove_prefix(size);
  }
  return text;
}

}  // namespace hwd
