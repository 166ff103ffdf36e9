#include "hal/beidou/hex_dump.hpp"

#include <algorithm>
#include <charconv>
#include <utility>
#include <vector>

#include "hal/beidou/framer.hpp"
#include "protocol/core/encoding.hpp"
#include "protocol/core/pasted.hpp"
#include "protocol/core/text.hpp"

namespace hwd::beidou {
namespace {

constexpr std::size_t max_line_size = 16 << 10;
constexpr auto nowhere = std::string_view::npos;

bool is_hex(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](char c) { return hex_value(c) >= 0; });
}

bool append_digits(std::string_view digits, std::string& bytes) {
  if (digits.size() % 2 != 0 || !is_hex(digits)) return false;
  for (std::size_t i = 0; i < digits.size(); i += 2) {
    bytes += static_cast<char>(hex_value(digits[i]) << 4 | hex_value(digits[i + 1]));
  }
  return true;
}

bool holds_frame_start(std::string_view bytes) {
  const auto start = std::ranges::adjacent_find(bytes, [](char first, char second) {
    return first == '$' && second >= 'A' && second <= 'Z';
  });
  return start != bytes.end();
}

bool starts_frame(std::string_view bytes) { return holds_frame_start(bytes.substr(0, 2)); }

/// Takes the text up to the next of `separators` off `text`, and that separator too.
std::string_view take_until(std::string_view& text, std::string_view separators) {
  const std::string_view taken = text.substr(0, text.find_first_of(separators));
  text.remove_prefix(std::min(text.size(), taken.size() + 1));
  return taken;
}

/// Appends the bytes of a word such as "2454", "0x24", "x24", "24H" or "24-54-58-58". Any other
/// word appends nothing.
bool append_word(std::string_view word, bool alone, std::string& bytes) {
  if (word.starts_with("0x") || word.starts_with("0X")) word.remove_prefix(1);
  if (word.starts_with('x') || word.starts_with('X')) {
    word.remove_prefix(1);
    return append_digits(word.size() == 1 ? '0' + std::string(word) : std::string(word), bytes);
  }
  if (word.ends_with('H') || word.ends_with('h')) {
    // Assemblers put a zero before a letter, as in 0A4H.
    if (word.size() == 4 && word.starts_with('0')) word.remove_prefix(1);
    return append_digits(word.substr(0, word.size() - 1), bytes);
  }
  if (word.find_first_of(":-") == nowhere) return append_digits(word, bytes);

  std::string joined;
  bool in_pairs = true;
  for (std::string_view rest = word; !rest.empty();) {
    const std::string_view group = take_until(rest, ":-");
    if (!append_digits(group, joined)) return false;
    in_pairs = in_pairs && group.size() == 2;
  }
  // Among other words, it may be a time or a date.
  const bool is_bytes = (in_pairs && (joined.size() > 3 || alone)) || starts_frame(joined);
  if (!is_bytes) return false;
  bytes += joined;
  return true;
}

/// Skips what a logger puts first and joins to the bytes: "[12:00:01]", an arrow, or "RX:".
std::string_view without_label(std::string_view line) {
  if (line.starts_with('[') && line.find(']') + 1 < line.size()) {
    line.remove_prefix(line.find(']') + 1);
  }
  while (!line.empty() && (line.front() & 0x80)) line.remove_prefix(1);
  return line;
}

/// Whether a line is bytes without their leading zeros, as `%X` prints them: "24 54 0 16".
bool is_unpadded(std::string_view line) {
  bool has_lone_digit = false;
  // A single digit at the start proves nothing: it may number the line.
  for (bool is_first = true; !line.empty(); is_first = false) {
    const std::string_view word = take_until(line, " \t,");
    if (word.size() > 2 || (!word.empty() && !is_hex(word))) return false;
    has_lone_digit = has_lone_digit || (word.size() == 1 && !is_first);
  }
  return has_lone_digit;
}

/// Takes off what prose joins to the first or the last byte, and HTML to each.
std::string_view without_prose(std::string_view word) {
  for (const std::string_view end : {".", "。", "&nbsp"}) {
    if (word.ends_with(end)) word.remove_suffix(end.size());
  }
  std::string_view rest = word;
  while (!rest.empty() && (rest.front() & 0x80)) rest.remove_prefix(1);
  return rest.starts_with("24") ? rest : word;
}

/// The runs of hex words in a line.
std::vector<std::string> runs_of(std::string_view line) {
  constexpr std::string_view separators = " \t,;{}[]()<>=\"'`*\\";
  line = without_label(line);
  const bool alone = line.find_first_of(separators) == nowhere;
  bool takes_lone_digits = is_unpadded(line);
  std::vector<std::string> runs(1);
  while (!line.empty()) {
    const std::string_view word = without_prose(take_until(line, separators));
    // A table's offset may follow a logger's words.
    const bool is_set_apart = runs.back().empty() && line.starts_with(' ');
    if (is_set_apart && word.size() == 8 && word.starts_with("0000")) continue;
    if (word.empty() || append_word(word, alone, runs.back())) continue;
    if (takes_lone_digits && append_digits('0' + std::string(word), runs.back())) continue;
    if ((word == "|" || word == "-") && holds_frame_start(runs.back())) continue;
    if (!runs.back().empty()) runs.emplace_back();
    takes_lone_digits = !is_hex(word) && is_unpadded(line);
    const std::size_t colon = word.find(':');
    if (colon != nowhere && !is_hex(word.substr(0, colon))) {
      append_word(word.substr(colon + 1), false, runs.back());
    }
  }
  return runs;
}

/// The longest run counts, and so does any with a frame in it. The rest are a logger's numbers.
std::string bytes_among_words(std::string_view line) {
  const std::vector<std::string> runs = runs_of(line);
  const auto longest = std::ranges::max_element(runs.rbegin(), runs.rend(), {}, &std::string::size);
  std::string bytes;
  for (const std::string& run : runs) {
    if (&run == &*longest || holds_frame_start(run)) bytes += run;
  }
  return bytes;
}

/// A number such as that in "RX #12:" starts no comment.
std::string_view without_comment(std::string_view line) {
  std::size_t hash = line.find('#');
  const bool is_number = hash > 0 && hash != nowhere &&
                         line.find_first_of("0123456789", hash) == hash + 1 &&
                         bytes_among_words(line.substr(0, hash)).empty();
  if (is_number) hash = line.find('#', hash + 1);
  return line.substr(0, std::min(hash, line.find("//")));
}

/// The bytes of a row after its offset, without the column of characters.
std::string row_bytes(std::string_view cells) {
  std::string bytes;
  constexpr std::string_view separators = " \t-";
  cells.remove_prefix(std::min(cells.find_first_not_of(separators), cells.size()));
  while (true) {
    const std::string_view cell = cells.substr(0, cells.find_first_of(separators));
    if (!append_digits(cell, bytes)) return bytes;
    cells.remove_prefix(cell.size());
    const std::size_t gap = cells.find_first_not_of(separators);
    if (gap == nowhere) return bytes;
    const bool is_divider = gap == 2 || cells.starts_with(" - ");
    cells.remove_prefix(gap);
    const bool between_groups = is_divider && cell.size() == 2 && bytes.size() % 4 == 0 &&
                                bytes.size() < 16 &&
                                std::min(cells.find_first_of(separators), cells.size()) == 2;
    if (gap != 1 && !between_groups) return bytes;
  }
}

std::optional<std::uint64_t> offset_in(std::string_view digits, int radix) {
  std::uint64_t offset = 0;
  const char* const end = digits.data() + digits.size();
  if (std::from_chars(digits.data(), end, offset, radix).ptr != end) return std::nullopt;
  return offset;
}

/// How many of the last bytes of `text` may be the start of an escape or a character.
std::size_t unfinished_end(std::string_view text) {
  constexpr std::size_t longest_escape = 32;
  const std::size_t escape = text.substr(text.size() - longest_escape).find('\x1b');
  return escape != nowhere ? longest_escape - escape
                           : text.size() - whole_characters(text, Encoding::utf8);
}

}  // namespace

void HexDumpReader::feed(std::string_view text, std::string& bytes) {
  for (const char c : text) {
    if (c == '\n' || c == '\r') {
      read_line(as_typed(line_), bytes);
      line_.clear();
    } else {
      line_ += c;
      if (line_.size() == max_line_size) read_start_of_long_line(bytes);
    }
  }
}

void HexDumpReader::finish(std::string& bytes) {
  feed("\n", bytes);
  leave_table(bytes);
}

void HexDumpReader::read_start_of_long_line(std::string& bytes) {
  leave_table(bytes);
  const std::size_t whole = line_.size() - unfinished_end(line_);
  const std::string start = as_typed(std::string_view(line_).substr(0, whole));
  std::size_t cut = start.find_last_of(" \t,\\:-") + 1;
  // In unbroken digits, an even distance from the last separator falls between bytes.
  if (cut < start.size() / 2) cut += (start.size() - cut) / 2 * 2;
  bytes += bytes_among_words(std::string_view(start).substr(0, cut));
  line_.replace(0, whole, start, cut);
}

std::optional<HexDumpReader::Row> HexDumpReader::as_row(std::string_view line) {
  std::string_view cells = line;
  std::string_view label = take_until(cells, " \t");
  const bool has_colon = label.ends_with(':');
  if (has_colon) label.remove_suffix(1);
  if (label.starts_with("0x") && has_colon) label.remove_prefix(2);
  const std::size_t cell_width = trimmed(cells).substr(0, trimmed(cells).find(' ')).size();
  if (!is_hex(label) || label.size() < 4 || label.size() > 16) return std::nullopt;
  if (!has_colon && cell_width == label.size()) return std::nullopt;

  Row row{std::string(label), row_bytes(cells)};
  if (row.bytes.empty() && !cells.empty()) return std::nullopt;
  // Seven digits come from od, which counts in octal, or from plain hexdump, which swaps bytes.
  const bool is_swapped = label.size() == 7 && cell_width == 4 && !has_colon;
  for (std::size_t i = 0; is_swapped && i + 1 < row.bytes.size(); i += 2) {
    std::swap(row.bytes[i], row.bytes[i + 1]);
  }
  if (label.size() == 7 && cell_width == 2 && !has_colon) row.usual_radix = 8;
  std::string label_bytes;
  const bool may_be_bytes = append_digits(label, label_bytes);
  const bool is_zero = label.find_first_not_of('0') == nowhere;
  const bool is_set_apart = cells.starts_with(' ') && (is_zero || label.size() >= 8);
  row.is_certain = !may_be_bytes || (is_zero && starts_frame(row.bytes)) ||
                   ((has_colon || is_set_apart) && !starts_frame(label_bytes));
  return row;
}

void HexDumpReader::read_line(std::string_view line, std::string& bytes) {
  line = trimmed(line);
  if (line.empty()) return;
  if (line == "*" && row_) {
    row_repeats_ = true;
    return;
  }
  std::optional<Row> row = as_row(line);
  if (!row || !continue_table(*row, bytes)) {
    leave_table(bytes);
    // Alone on its line, a number is an offset only at the end of a table.
    if (!row || row->bytes.empty()) return read_words(line, bytes);
    if (!row->is_certain) doubtful_line_ = line;
  }
  if (doubtful_line_.empty()) bytes += row->bytes;
  row_ = std::move(row);
}

/// Returns false unless the offset of `next` follows from the last row.
bool HexDumpReader::continue_table(const Row& next, std::string& bytes) {
  if (!row_ || row_->bytes.empty()) return false;
  const std::size_t size = row_->bytes.size();
  for (const int radix : {radix_ > 0 ? radix_ : row_->usual_radix, 16, 10, 8}) {
    const auto from = offset_in(row_->offset, radix);
    const auto to = offset_in(next.offset, radix);
    if (!from || !to || *to <= *from) continue;
    const std::uint64_t step = *to - *from;
    const bool ends_in_padding = next.bytes.empty() && step + 1 == size;
    if (row_repeats_ ? step % size != 0 : step != size && !ends_in_padding) continue;

    if (!row_repeats_) radix_ = radix;
    // No frame is longer, so more of the same row could change nothing but a count.
    std::uint64_t rows = std::min<std::uint64_t>(step, max_sentence_size) / size;
    if (!std::exchange(doubtful_line_, {}).empty()) bytes += row_->bytes;
    for (; rows > 1; --rows) bytes += row_->bytes;
    row_repeats_ = false;
    return true;
  }
  return false;
}

void HexDumpReader::leave_table(std::string& bytes) {
  read_words(std::exchange(doubtful_line_, {}), bytes);
  row_.reset();
  row_repeats_ = false;
  radix_ = 0;
}

void HexDumpReader::read_words(std::string_view line, std::string& bytes) {
  line = without_comment(line);
  if (line.empty()) return;
  const std::string found = bytes_among_words(line);
  if (found.empty()) ++skipped_lines_;
  bytes += found;
}

}  // namespace hwd::beidou
