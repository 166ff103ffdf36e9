#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace hwd {

/// Cuts a byte stream into lines. It holds at most one line's limit beyond what was last fed.
class LineSplitter {
 public:
  struct Line {
    /// The line without its newline. It is valid until the splitter is next used.
    std::string_view text;
    /// The line passed the limit. It is reported once, with no text, and its rest is skipped.
    bool too_long = false;
  };

  explicit LineSplitter(std::size_t max_line_bytes) : max_line_bytes_(max_line_bytes) {}

  void feed(std::string_view bytes) { buffer_ += bytes; }

  /// Ends the stream, so that a last line without a newline counts.
  void finish();

  std::optional<Line> next();

  /// Drops the unfinished line, and its rest when that comes. Call it only after next() has
  /// returned nothing.
  void skip_line();

  /// Takes the bytes after the last line returned.
  std::string take_rest();

  std::size_t memory() const { return buffer_.capacity(); }

 private:
  void drop_consumed();

  std::size_t max_line_bytes_;
  std::string buffer_;
  std::size_t line_start_ = 0;
  std::size_t searched_ = 0;
  bool skipping_ = false;
};

}  // namespace hwd
