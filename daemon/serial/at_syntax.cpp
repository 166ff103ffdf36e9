#include "daemon/serial/at_syntax.hpp"

#include <algorithm>
#include <cctype>
#include <charconv>

namespace hwd::at {
namespace {

constexpr std::string_view standard_codes[] = {
    "+CRING:", "+CLIP:",  "+CCWA:",   "+CNAP:", "+CDIP:",  "+CSSU:", "+CUSD:", "+CCCM:", "+CREG:",
    "+CGREG:", "+CEREG:", "+C5GREG:", "+CGEV:", "+CSCON:", "+CIEV:", "+CKEV:", "+CTZV:", "+CTZE:",
    "+CTZEU:", "+CPIN:",  "+CMTI:",   "+CMT:",  "+CDSI:",  "+CDS:",  "+CBMI:", "+CBM:"};
constexpr std::string_view error_prefixes[] = {"+CME ERROR:", "+CMS ERROR:", "+EXT ERROR:"};
// All but the first two are vendors'.
constexpr std::string_view final_lines[] = {"OK", "ERROR", "COMMAND NOT SUPPORT", "SEND OK",
                                            "SEND FAIL"};
constexpr std::string_view call_endings[] = {"NO CARRIER", "BUSY", "NO ANSWER", "NO DIALTONE",
                                             "NO DIAL TONE"};
constexpr std::string_view text_commands[] = {"+CMGS=", "+CMGW", "+CMGC="};
// No text is longer than one SMS in hex.
constexpr std::uint32_t longest_text = 320;
constexpr std::size_t longest_command = 256;

bool contains(std::string_view text, std::string_view part) { return text.find(part) != text.npos; }

char capital(char letter) {
  return static_cast<char>(std::toupper(static_cast<unsigned char>(letter)));
}

bool is_number(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789") == text.npos;
}

bool begins_with_any(std::string_view line, const auto& prefixes) {
  return std::ranges::any_of(prefixes,
                             [line](std::string_view prefix) { return line.starts_with(prefix); });
}

/// The values after the colon. A quoted one keeps its quotes, and may hold commas.
std::vector<std::string> values_in(std::string_view line) {
  std::vector<std::string> values(1);
  bool is_quoted = false;
  for (const char byte : line.substr(line.find(':') + 1)) {
    is_quoted ^= byte == '"';
    if (byte == ',' && !is_quoted) {
      values.emplace_back();
    } else if (byte != ' ') {
      values.back() += byte;
    }
  }
  return values;
}

}  // namespace

bool starts_command(std::string_view bytes) {
  while (!bytes.empty() && static_cast<unsigned char>(bytes.front()) <= ' ') bytes.remove_prefix(1);
  if (bytes.size() < 2 || capital(bytes[0]) != 'A') return false;
  const std::string_view line = bytes.substr(0, bytes.find('\r'));
  const bool is_text = line.find(ctrl_z) != line.npos || line.find(escape) != line.npos;
  return bytes[1] == '/' || (capital(bytes[1]) == 'T' && !is_text);
}

bool is_repeat(std::string_view line) {
  // Only a few stray bytes can come before it.
  return line.size() <= 8 && (line.ends_with("A/") || line.ends_with("a/")) && !command_in(line);
}

std::optional<std::string> command_in(std::string_view line) {
  const auto prefix = std::ranges::search(line, std::string_view("AT"), {}, capital);
  if (prefix.empty()) return std::nullopt;
  std::string command;
  bool is_quoted = false;
  for (const char byte : std::string_view(prefix.end(), line.end())) {
    is_quoted ^= byte == '"';
    if (command.size() == longest_command) break;
    if (!is_quoted && byte > ' ' && byte < '\x7f') command += capital(byte);
  }
  return command;
}

bool dials(std::string_view command) {
  const std::string_view basic = command.substr(0, command.find_first_of("+^$#%*!@_"));
  for (std::size_t place = 0; place < basic.size(); ++place) {
    const bool is_second_letter = place > 0 && contains("&\\", basic.substr(place - 1, 1));
    if (!is_second_letter && contains("DAO", basic.substr(place, 1))) return true;
  }
  return contains(command, "+CGDATA") || contains(command, "+CGANS");
}

bool takes_text(std::string_view command) {
  const auto is_in_it = [command](std::string_view name) { return contains(command, name); };
  return !command.ends_with('?') && std::ranges::any_of(text_commands, is_in_it);
}

bool may_prompt(std::string_view command) {
  return takes_text(command) || contains(command, "SEND") ||
         (contains(command, "=") && !command.ends_with('?'));
}

bool answers(std::string_view command, std::string_view line) {
  const std::string_view name = line.substr(0, line.find(':'));
  const std::size_t place = command.find(name);
  if (name.empty() || name.size() == line.size() || place == command.npos) return false;
  const std::string_view rest = command.substr(place + name.size());
  if (!rest.empty() && !contains("=?;", rest.substr(0, 1))) return false;
  if (rest.starts_with("=?")) return true;

  const std::vector<std::string> values = values_in(line);
  // The answer begins with the setting and the state. The code has the state, and perhaps an area.
  if (name.ends_with("REG"))
    return rest.starts_with('?') && values.size() > 1 && is_number(values[1]) &&
           values[1].size() <= 2;
  // The code begins with the caller's number.
  if (name == "+CLIP" || name == "+CCWA") return !values[0].starts_with('"');
  return true;
}

Result verbose_result(std::string_view line) {
  if (std::ranges::count(final_lines, line) || begins_with_any(line, error_prefixes))
    return Result::final;
  if (std::ranges::count(call_endings, line)) return Result::call_ended;
  if (line == "CONNECT" || (line.starts_with("CONNECT ") && is_number(line.substr(8, 1))))
    return Result::connect;
  return line == "RING" ? Result::ring : Result::none;
}

Result numeric_result(std::string_view line) {
  if (!is_number(line) || line.size() > 2) return Result::none;
  if (line == "0" || line == "4") return Result::final;
  if (line == "2") return Result::ring;
  // Vendors use the other numbers for CONNECT at some rate.
  return line == "3" || line == "6" || line == "7" || line == "8" ? Result::call_ended
                                                                  : Result::connect;
}

bool is_unsolicited(std::string_view line, const std::vector<std::string>& more) {
  return begins_with_any(line, standard_codes) || begins_with_any(line, more);
}

std::optional<MessageHeader> message_header(std::string_view line) {
  // Each name has this many values in PDU mode.
  constexpr std::pair<std::string_view, std::size_t> headers[] = {
      {"+CMGR:", 3}, {"+CMGL:", 4}, {"+CMT:", 2}, {"+CBM:", 1}, {"+CDS:", 1}};
  for (const auto& [name, pdu_values] : headers) {
    if (!line.starts_with(name)) continue;
    const std::vector<std::string> values = values_in(line);
    const std::size_t count = values.size();
    if (count <= pdu_values && is_number(values.back())) return MessageHeader{.is_pdu = true};
    // A status report has no text, and neither has the answer to `=?`.
    if (name == "+CDS:" || values[0].starts_with('(')) return std::nullopt;
    MessageHeader header;
    // The length follows an address and its type.
    if (count > 3 && values[count - 3].starts_with('"') && is_number(values[count - 2])) {
      const std::string& length = values.back();
      std::from_chars(length.data(), length.data() + length.size(), header.length);
    }
    if (header.length > longest_text) header.length = 0;
    return header;
  }
  return std::nullopt;
}

}  // namespace hwd::at
