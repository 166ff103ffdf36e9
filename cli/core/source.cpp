#include "cli/core/source.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include "cli/core/command.hpp"
#include "cli/core/locale.hpp"
#include "protocol/core/charset.hpp"
#include "protocol/core/limits.hpp"
#include "protocol/core/text.hpp"

namespace hwd::cli {

Source::Source(const std::string& path)
    : name_(path == "-" ? "standard input" : readable(path)),
      fd_(path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY)) {
  struct stat file{};
  if (!fd_ || fstat(fd_.get(), &file) != 0) throw failure();
  if (S_ISREG(file.st_mode)) size_ = file.st_size;
}

std::string Source::next(std::size_t at_most) {
  std::string piece(at_most, '\0');
  const ssize_t count = read(fd_.get(), piece.data(), piece.size());
  if (count < 0) throw failure();
  piece.resize(count);
  return piece;
}

std::string Source::text() {
  const std::string bytes = rest();
  const auto marked = decode_marked(bytes);
  std::string all = marked ? *marked : from_locale(bytes, name_);
  if (all.ends_with('\n')) all.resize(all.size() - (all.ends_with("\r\n") ? 2 : 1));
  return all;
}

std::string Source::json_text() {
  const std::string bytes = rest();
  return decode_marked(bytes).value_or(bytes);
}

std::string Source::rest() {
  std::string all;
  for (std::string piece; !(piece = next(4096)).empty();) {
    all += piece;
    if (all.size() > limits::line_bytes) {
      throw std::runtime_error(name_ + " holds more than one request can carry");
    }
  }
  return all;
}

std::optional<std::string> Source::decode_marked(std::string_view bytes) const {
  const auto mark = byte_order_mark(bytes);
  if (!mark) return std::nullopt;
  auto text = decode_charset(bytes.substr(mark->bytes.size()), mark->charset);
  if (text) return text;
  throw UsageError(fmt::format("{} is not {}, though it starts like it", name_, mark->charset));
}

std::runtime_error Source::failure() const {
  return std::runtime_error("cannot read " + name_ + ": " + error_text(errno));
}

}  // namespace hwd::cli
