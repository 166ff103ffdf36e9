#include <fcntl.h>
#include <fmt/format.h>
#include <hwd/error.hpp>

// Some assertions of toml++ are false for a malformed file, such as one with the table `[.a]`,
// although its next step reports the error. They must neither abort nor, as NDEBUG would have it,
// become assumptions for the optimiser.
#pragma push_macro("NDEBUG")
#undef NDEBUG
#define TOML_ASSERT(condition) static_cast<void>(0)
#include <toml++/toml.h>
#pragma pop_macro("NDEBUG")

#include <algorithm>
#include <charconv>
#include <cmath>

#include "protocol/core/charset.hpp"
#include "protocol/core/json.hpp"
#include "protocol/core/text.hpp"
#include "protocol/core/unique_fd.hpp"
#include "runtime/section.hpp"

namespace hwd {
namespace {

constexpr std::size_t max_file_bytes = 1 << 20;
constexpr std::size_t max_config_depth = 64;
constexpr std::size_t max_config_values = 100'000;
// Each value is filed under its whole path, so a long key costs that much for each item below it.
constexpr std::size_t max_path_bytes = 256;

[[noreturn]] void fail(const std::string& path, std::size_t line, std::string_view why) {
  throw Error(errors::invalid_config, fmt::format("{}:{}: {}", path, line, why));
}

/// A file in UTF-16 has a byte order mark, or a zero byte in its first character.
std::string_view charset_of_config(std::string_view bytes) {
  // Three bytes are too few for a mark of UTF-32, which is not read.
  if (const auto mark = byte_order_mark(bytes.substr(0, 3))) return mark->charset;
  if (bytes.size() < 2) return "UTF-8";
  return bytes[1] == '\0' ? "UTF-16LE" : bytes[0] == '\0' ? "UTF-16BE" : "UTF-8";
}

/// Converts to UTF-8 with plain newlines. The code page of a file that is not Unicode is unknown,
/// so its non-ASCII bytes become U+FFFD, which is harmless in a comment and refused in a value.
std::string to_plain_text(const std::string& path, std::string_view bytes) {
  const std::string_view charset = charset_of_config(bytes);
  const auto decoded = decode_charset(bytes, charset);
  if (!decoded && charset != "UTF-8") {
    fail(path, 1, "the file starts like UTF-16 but is not; save it as UTF-8");
  }
  if (decoded) bytes = *decoded;
  constexpr std::string_view decoded_mark = "\uFEFF";
  while (bytes.starts_with(decoded_mark)) bytes.remove_prefix(decoded_mark.size());
  // Old DOS editors end a file with Ctrl-Z.
  if (bytes.ends_with('\x1A')) bytes.remove_suffix(1);

  std::string text;
  std::size_t carriage_returns = 0;
  for (const char c : bytes) {
    if (c == '\r') {
      ++carriage_returns;
      continue;
    }
    // A carriage return ends a line by itself, unless a newline follows to do that.
    if (c != '\n') text.append(carriage_returns, '\n');
    carriage_returns = 0;
    if (!decoded && static_cast<unsigned char>(c) >= 0x80) {
      text += replacement_character;
    } else {
      text += c;
    }
  }
  return text.append(carriage_returns, '\n');
}

/// The length of the TOML string that `text` starts with, quotes included.
std::size_t quoted_size(std::string_view text) {
  const char quote = text.front();
  const std::string three_quotes(3, quote);
  const bool is_multiline = text.starts_with(three_quotes);
  for (std::size_t i = is_multiline ? 3 : 1; i < text.size(); ++i) {
    if (quote == '"' && text[i] == '\\') {
      ++i;
    } else if (!is_multiline && (text[i] == quote || text[i] == '\n')) {
      return i + 1;
    } else if (is_multiline && text.substr(i).starts_with(three_quotes)) {
      // Its content may end with quotes too.
      return text.find_first_not_of(quote, i);
    }
  }
  return text.size();
}

/// Refuses a text that is too deep or has too many values. This must precede the parser, which
/// recurses for each part of a dotted key and has no limit of its own. Outside strings and
/// comments, each dot and each bracket goes one level down.
void check_shape(const std::string& path, std::string_view text) {
  // For the file and each open bracket, the depth at which its items start.
  std::vector<std::size_t> item_depths{0};
  std::size_t depth = 0;
  std::size_t values = 0;
  for (std::string_view rest = text; !rest.empty();) {
    const char c = rest.front();
    const auto is_any_of = [c](std::string_view signs) { return signs.find(c) != signs.npos; };
    if (is_any_of(".[{")) ++depth;
    if (is_any_of(".[,=")) ++values;
    if (is_any_of("[{")) item_depths.push_back(depth);
    if (is_any_of("]}") && item_depths.size() > 1) item_depths.pop_back();
    if (is_any_of(",\n")) depth = item_depths.back();

    if (depth > max_config_depth || values > max_config_values) {
      fail(path, 1 + std::count(text.data(), rest.data(), '\n'),
           depth > max_config_depth
               ? fmt::format("keys, tables and arrays may nest at most {} deep", max_config_depth)
               : fmt::format("a config may hold about {} values at most", max_config_values));
    }
    const std::size_t size = c == '#' ? rest.find('\n') : is_any_of("\"'") ? quoted_size(rest) : 1;
    rest.remove_prefix(std::min(size, rest.size()));
  }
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

/// Keeps only the first byte of each character, so that the parser's columns become offsets.
std::string one_byte_per_character(std::string text) {
  std::erase_if(text, [](char c) { return (c & 0xC0) == 0x80; });
  return text;
}

/// `lines` is the file with one byte for each character.
Json to_json(const toml::node& node, const std::string& path,
             const std::vector<std::string_view>& lines, ConfigFile& file) {
  const unsigned line = node.source().begin.line;
  if (path.size() > max_path_bytes) {
    fail(file.path, line,
         fmt::format("the key '{}' is longer than {} bytes, with its table's name", excerpt(path),
                     max_path_bytes));
  }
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
    const std::string_view rest = lines.at(line - 1).substr(node.source().begin.column - 1);
    file.spellings[path] = rest.substr(0, rest.find_first_of(" \t,]}#"));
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
  check_shape(path, text);
  const std::string columns = one_byte_per_character(text);

  ConfigFile file{path};
  try {
    file.root = std::make_shared<Json>(to_json(toml::parse(text), "", lines_of(columns), file));
  } catch (const toml::parse_error& error) {
    const std::vector<std::string_view> lines = lines_of(text);
    const std::size_t number = error.source().begin.line;
    const std::string_view line = number - 1 < lines.size() ? trimmed(lines[number - 1]) : "";
    fail(path, number,
         fmt::format("{}, in `{}`{}", printable(error.description()), excerpt(line),
                     advice_for(line)));
  }
  return file;
}

}  // namespace hwd
