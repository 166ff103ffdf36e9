#pragma once

#include <iconv.h>

#include <optional>
#include <string>
#include <string_view>

namespace hwd {

/// Converts text between two character sets, with iconv.
class CharsetConverter {
 public:
  struct Progress {
    /// How many bytes of the input were converted.
    std::size_t size = 0;
    /// Whether the rest is the start of a character, which more bytes could complete.
    bool unfinished = false;
  };

  CharsetConverter(std::string from, std::string to);
  CharsetConverter(const CharsetConverter&) = delete;
  CharsetConverter& operator=(const CharsetConverter&) = delete;
  ~CharsetConverter();

  /// Whether the system has these sets. If not, the converter converts nothing.
  bool is_available() const;
  /// Throws Error(`unsupported`) unless is_available().
  void require() const;

  /// Appends the conversion of `in` to `out`, up to the first character that is invalid, or that
  /// the other set lacks.
  Progress convert(std::string_view in, std::string& out);

 private:
  std::string from_;
  std::string to_;
  iconv_t handle_;
};

/// Converts to UTF-8, if all of `bytes` is valid in `charset`. Throws Error(`unsupported`) if the
/// system lacks that set.
std::optional<std::string> decode_charset(std::string_view bytes, std::string_view charset);

struct ByteOrderMark {
  std::string_view bytes;
  /// The character set that it announces, such as "UTF-16LE".
  std::string_view charset;
};

/// The byte order mark of UTF-8, UTF-16 or UTF-32 that `bytes` starts with.
std::optional<ByteOrderMark> byte_order_mark(std::string_view bytes);

}  // namespace hwd
