#pragma once

#include <chrono>
#include <string>
#include <string_view>
#include <vector>

namespace hwd::cli {

/// Nobody reads standard output any more. That ends a command, and is no failure.
struct OutputClosed {};

/// Writes bytes to standard output as they are, at once. Throws OutputClosed, or
/// std::runtime_error if they cannot be written.
void write_out(std::string_view bytes);

/// Writes text that is safe to show, in the locale's character set.
void write_text(std::string_view text);

/// Prints one line for people. It goes through printable(), so it may hold any text.
void say(std::string_view line);

/// Prints a line on standard error, after the program's name.
void warn(std::string_view line);

/// Prints JSON in UTF-8 and a newline, with what could drive a terminal as \u escapes.
void say_json(std::string_view json);

/// Prints aligned columns of any text.
using Row = std::vector<std::string>;
void say_table(const std::vector<Row>& rows);

/// Such as "250 ms", "4.2 s" or "3 h 12 min".
std::string time_span(std::chrono::milliseconds span);

/// Such as "1 reader" or "2 readers".
std::string counted(std::uint64_t count, std::string_view noun);

/// The local time of day, to the millisecond.
std::string clock_time();

/// Such as "[###-]".
std::string bar(std::int64_t value, std::int64_t full, int width);

/// A line on standard error that is redrawn in place, and left out where that is no terminal.
class StatusLine {
 public:
  StatusLine();
  StatusLine(const StatusLine&) = delete;
  StatusLine& operator=(const StatusLine&) = delete;
  ~StatusLine() { clear(); }

  bool visible() const { return visible_; }
  void show(std::string_view text);
  void clear();

 private:
  bool visible_;
  bool shown_ = false;
};

}  // namespace hwd::cli
