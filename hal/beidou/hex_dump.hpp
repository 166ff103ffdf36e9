#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace hwd::beidou {

/// Reads bytes back from a hex dump: digits in either case and in groups of any size, with spaces,
/// commas, colons, dashes, 0x, \x or H; the output of xxd, hexdump and od; and a logger's lines,
/// which start with a time or a label. It may have been pasted: see as_typed(). Where the text is
/// cut never changes the result.
class HexDumpReader {
 public:
  /// Appends the bytes of every line that `text` completes. A line whose first word may be an
  /// offset or bytes waits for the next.
  void feed(std::string_view text, std::string& bytes);
  /// Reads a last line that has no ending.
  void finish(std::string& bytes);

  /// Lines that hold text but no bytes. Comments do not count.
  std::uint64_t skipped_lines() const { return skipped_lines_; }

 private:
  /// A line that may belong to a table whose rows start with their offset.
  struct Row {
    std::string offset;
    std::string bytes;
    int usual_radix = 16;
    /// Whether its look alone tells it from a line of bytes in groups.
    bool is_certain = false;
  };

  static std::optional<Row> as_row(std::string_view line);
  void read_line(std::string_view line, std::string& bytes);
  bool continue_table(const Row& next, std::string& bytes);
  void leave_table(std::string& bytes);
  void read_words(std::string_view line, std::string& bytes);
  void read_start_of_long_line(std::string& bytes);

  std::string line_;
  /// The last row, which a line "*" repeats until the next offset.
  std::optional<Row> row_;
  bool row_repeats_ = false;
  /// The base of the offsets, or 0 until two rows have shown it.
  int radix_ = 0;
  /// The line that `row_` came from, until it is known to be a table's row.
  std::string doubtful_line_;
  std::uint64_t skipped_lines_ = 0;
};

}  // namespace hwd::beidou
