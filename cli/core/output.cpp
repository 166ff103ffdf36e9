#include "cli/core/output.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <ctime>
#include <stdexcept>

#include "cli/core/columns.hpp"
#include "cli/core/locale.hpp"
#include "protocol/core/text.hpp"

namespace hwd::cli {
namespace {

/// Returns 0 or an errno value.
int write_fully(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t size = write(fd, bytes.data(), bytes.size());
    if (size >= 0) {
      bytes.remove_prefix(size);
    } else if (errno == EAGAIN) {
      pollfd room{fd, POLLOUT, 0};
      poll(&room, 1, -1);
    } else if (errno != EINTR) {
      return errno;
    }
  }
  return 0;
}

}  // namespace

void write_out(std::string_view bytes) {
  const int failure = write_fully(STDOUT_FILENO, bytes);
  if (failure == EPIPE) throw OutputClosed();
  if (failure) throw std::runtime_error("cannot write the output: " + error_text(failure));
}

void write_text(std::string_view text) { write_out(to_locale(text)); }

void say(std::string_view line) { write_text(printable(line) + '\n'); }

void warn(std::string_view line) {
  write_fully(STDERR_FILENO,
              fmt::format("{}: {}\n", program_invocation_short_name, to_locale(printable(line))));
}

void say_json(std::string_view json) {
  std::string line;
  line.reserve(json.size() + 1);
  for (;;) {
    const auto plain = std::ranges::find_if(json, [](unsigned char c) { return c >= 0x7F; });
    line.append(json.begin(), plain);
    json = {plain, json.end()};
    const auto character = first_character(json);
    if (!character) break;
    const std::string_view text = json.substr(0, character->size);
    line += printable(text) == text
                ? std::string(text)
                : fmt::format("\\u{:04x}", static_cast<unsigned>(character->code));
    json.remove_prefix(character->size);
  }
  write_out(line += '\n');
}

void say_table(const std::vector<Row>& rows) {
  std::vector<std::size_t> widths;
  for (const Row& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) {
      widths[i] = std::max(widths[i], columns(as_cell(row[i])));
    }
  }
  std::string text;
  for (const Row& row : rows) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i) {
      line += padded_to(as_cell(row[i]), widths[i] + 2);
    }
    text += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
  }
  write_text(text);
}

std::string time_span(std::chrono::milliseconds span) {
  const std::int64_t ms = span.count();
  const std::int64_t s = ms / 1000;
  if (ms < 1000) return fmt::format("{} ms", ms);
  if (s < 120) return fmt::format("{:g} s", static_cast<double>(ms - ms % 100) / 1000);
  if (s < 3600) return fmt::format("{} min {} s", s / 60, s % 60);
  if (s < 86400) return fmt::format("{} h {} min", s / 3600, s % 3600 / 60);
  return fmt::format("{} d {} h", s / 86400, s % 86400 / 3600);
}

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string clock_time() {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  tm local{};
  localtime_r(&now.tv_sec, &local);
  return fmt::format("{:02}:{:02}:{:02}.{:03}", local.tm_hour, local.tm_min, local.tm_sec,
                     now.tv_nsec / 1'000'000);
}

std::string bar(std::int64_t value, std::int64_t full, int width) {
  const auto filled = full > 0 ? std::clamp<std::int64_t>(value * width / full, 0, width) : width;
  return '[' + std::string(filled, '#') + std::string(width - filled, '-') + ']';
}

StatusLine::StatusLine() : visible_(isatty(STDERR_FILENO)) {}

void StatusLine::show(std::string_view text) {
  if (!visible_) return;
  shown_ = true;
  // A line that wraps could not be redrawn.
  write_fully(STDERR_FILENO, "\r" + to_locale(excerpt(text, 76)) + "\x1b[K");
}

void StatusLine::clear() {
  if (shown_) write_fully(STDERR_FILENO, "\r\x1b[K");
  shown_ = false;
}

}  // namespace hwd::cli
