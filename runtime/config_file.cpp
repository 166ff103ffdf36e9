#include <fcntl.h>
#include <fmt/format.h>
#include <toml++/toml.h>
#include <hwd/error.hpp>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "protocol/core/encoding.hpp"
#include "protocol/core/json.hpp"
#include "protocol/core/text.hpp"
#include "protocol/core/unique_fd.hpp"
#include "runtime/section.hpp"

namespace hwd {
namespace {

constexpr std::size_t max_file_bytes = 1 << 20;
// The parser recurses once per dot of a key, without a limit of its own.
constexpr std::size_t max_dots_in_line = 200;

[[noreturn]] void fail(const std::string& path, std::size_t line, std::string_view why) {
  throw Error(errors::invalid_config, fmt::format("{}:{}: {}", path, line, why));
}

const char* utf16_flavour(std::string_view bytes) {
  if (bytes.size() < 2) return nullptr;
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == '\0') return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == '\0') return "UTF-16BE";
  return nullptr;
}

/// UTF-8 with plain newlines. The code page of any other file is unknown, so its non-ASCII bytes
/// become U+FFFD: harmless in a comment, and refused in a value.
std::string to_plain_text(const std::string& path, std::string_view bytes) {
  const char* utf16 = utf16_flavour(bytes);
  const auto decoded = utf16 ? decode_charset(bytes, utf16) : decode_text(bytes, Encoding::utf8);
  if (utf16 && !decoded) fail(path, 1, "the file starts like UTF-16 but is not; save it as UTF-8");
  if (decoded) bytes = *decoded;
  constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";
  while (bytes.starts_with(byte_order_mark)) bytes.remove_prefix(byte_order_mark.size());
  // Old DOS editors end a file with Ctrl-Z.
  if (bytes.ends_with('\x1A')) bytes.remove_suffix(1);

  std::string text;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    if (bytes[i] == '\r') {
      const std::size_t next = bytes.find_first_not_of('\r', i);
      if (next == bytes.npos || bytes[next] != '\n') text += '\n';
    } else if (!decoded && static_cast<unsigned char>(bytes[i]) >= 0x80) {
      text += replacement_character;
    } else {
      text += bytes[i];
    }
  }
  return text;
}

std::vector<std::string_view> lines_of(std::string_view text) {
  std::vector<std::string_view> lines;
  while (!text.empty()) {
    lines.push_back(text.substr(0, text.find('\n')));
    text.remove_prefix(std::min(lines.back().size() + 1, text.size()));
  }
  return lines;
}

std::string_view advice_for(std::string_view line) {
  line = line.substr(0, line.find('#'));
  if (std::ranges::any_of(line, [](char c) { return static_cast<unsigned char>(c) >= 0x80; })) {
    return "; quotes, spaces and punctuation must be plain ASCII";
  }
  const std::size_t equals = line.find('=');
  if (equals != line.npos && line.find_first_of("\"'[{", equals) == line.npos) {
    return "; text, and a number with leading zeros, goes in quotes";
  }
  return "";
}

/// The bare word at `column`, which counts characters from 1.
std::string_view word_at(std::string_view line, std::size_t column) {
  for (; column > 1 && !line.empty(); --column) line.remove_prefix(first_character(line)->size);
  return line.substr(0, line.find_first_of(" \t,]}#"));
}

Json to_json(const toml::node& node, const std::string& path,
             const std::vector<std::string_view>& lines, ConfigFile& file) {
  const unsigned line = node.source().begin.line;
  file.lines[path] = line;
  if (const auto* table = node.as_table()) {
    Json object = Json::object();
    for (const auto& [key, child] : *table) {
      const std::string name(key.str());
      object[name] = to_json(child, path.empty() ? name : path + "." + name, lines, file);
    }
    return object;
  }
  if (const auto* array = node.as_array()) {
    Json items = Json::array();
    for (const toml::node& item : *array) {
      items.push_back(to_json(item, fmt::format("{}.{}", path, items.size()), lines, file));
    }
    return items;
  }
  if (const auto* text = node.as_string()) {
    if (text->get().find(replacement_character) != std::string::npos) {
      fail(file.path, line, "this value is not UTF-8; save the file as UTF-8");
    }
    if (text->get().find('\0') != std::string::npos) fail(file.path, line, "a value holds a NUL");
    return text->get();
  }
  if (const auto* integer = node.as_integer()) {
    // Permission bits are read as octal digits, whether typed as 660, "0660" or 0o660.
    const bool is_octal = integer->flags() == toml::value_flags::format_as_octal;
    if (is_octal && path.ends_with("mode")) return fmt::format("{:04o}", integer->get());
    return integer->get();
  }
  if (const auto* number = node.as_floating_point()) {
    if (!std::isfinite(number->get())) {
      fail(file.path, line, "no setting takes inf or nan; put text in quotes");
    }
    file.spellings[path] = word_at(lines.at(line - 1), node.source().begin.column);
    return number->get();
  }
  if (const auto* flag = node.as_boolean()) return flag->get();
  fail(file.path, line, "no setting takes a date or a time; put text in quotes");
}

}  // namespace

Json parse_config_number(std::string_view text) {
  text = trimmed(text);
  if (text.find_first_not_of("0123456789abcdefABCDEFxo_.+-") != text.npos) return nullptr;
  // TOML has no leading zeros, which are the usual reason for the quotes.
  const std::string_view plain = text.substr(text.starts_with('+') && !text.starts_with("+-"));
  if (const auto integer = parse_decimal(plain)) return *integer;
  double real = 0;
  const auto [end, error] = std::from_chars(plain.data(), plain.data() + plain.size(), real);
  if (error == std::errc() && end == plain.data() + plain.size()) return real;
  try {
    const toml::table table = toml::parse("number = " + std::string(text));
    if (const auto* integer = table["number"].as_integer()) return integer->get();
    if (const auto* number = table["number"].as_floating_point()) return number->get();
  } catch (const toml::parse_error&) {
    // The key's own check says what was expected.
  }
  return nullptr;
}

ConfigFile ConfigFile::read(const std::string& path) {
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string bytes;
  char buffer[4096];
  ssize_t size = -1;
  while (file && (size = ::read(file.get(), buffer, sizeof buffer)) > 0) {
    bytes.append(buffer, size);
    if (bytes.size() > max_file_bytes) fail(path, 1, "the file is larger than 1 MiB");
  }
  if (size < 0) {
    throw Error(errors::invalid_config,
                fmt::format("cannot read the config {}: {}", path, error_text(errno)));
  }
  return parse(path, bytes);
}

ConfigFile ConfigFile::parse(const std::string& path, std::string_view bytes) {
  const std::string text = to_plain_text(path, bytes);
  const std::vector<std::string_view> lines = lines_of(text);
  for (std::size_t i = 0; i < lines.size(); ++i) {
    const auto dots = std::ranges::count(lines[i].substr(0, lines[i].find('#')), '.');
    if (static_cast<std::size_t>(dots) > max_dots_in_line) fail(path, i + 1, "too many dots");
  }

  ConfigFile file{path};
  try {
    file.root = std::make_shared<Json>(to_json(toml::parse(text), "", lines, file));
  } catch (const toml::parse_error& error) {
    const std::size_t number = error.source().begin.line;
    const std::string_view line = number - 1 < lines.size() ? trimmed(lines[number - 1]) : "";
    fail(path, number,
         fmt::format("{}, in `{}`{}", printable(error.description()), excerpt(line),
                     advice_for(line)));
  }
  return file;
}

}  // namespace hwd
