#include "bridge/codec/telnet.hpp"

#include <fmt/format.h>

#include <hwd/error.hpp>

#include <utility>

namespace hwd::bridge {
namespace {

using Sort = TelnetItem::Sort;

constexpr char iac_char = '\xFF';
constexpr std::uint8_t iac = 255;
constexpr std::uint8_t end_of_subnegotiation = 240;
constexpr std::uint8_t binary_option = 0;
constexpr std::uint8_t echo_option = 1;
constexpr std::uint8_t no_go_ahead_option = 3;

void append_data(std::deque<TelnetItem>& items, std::string_view bytes) {
  if (bytes.empty()) return;
  if (items.empty() || items.back().sort != Sort::data) items.emplace_back();
  items.back().bytes += bytes;
}

std::string escaped(std::string_view bytes) {
  std::string out;
  for (const char byte : bytes) out.append(byte == iac_char ? 2 : 1, byte);
  return out;
}

[[noreturn]] void fail_as_not_telnet(const std::string& what) {
  throw Error(errors::parse_error, "it does not speak RFC 2217: " + what);
}

}  // namespace

void TelnetParser::feed(std::string_view bytes, std::deque<TelnetItem>& items) {
  while (!bytes.empty()) {
    if (state_ == State::data) {
      const std::size_t end = bytes.find(iac_char);
      append_data(items, bytes.substr(0, end));
      if (end == std::string_view::npos) return;
      bytes.remove_prefix(end);
    }
    step(static_cast<std::uint8_t>(bytes.front()), items);
    bytes.remove_prefix(1);
  }
}

void TelnetParser::step(std::uint8_t byte, std::deque<TelnetItem>& items) {
  const auto complete = [&] {
    items.push_back(std::exchange(command_, {}));
    state_ = State::data;
  };
  switch (state_) {
    case State::data:
      state_ = State::command;
      return;
    case State::command:
      return begin_command(byte, items);
    case State::option:
      command_.option = byte;
      if (command_.sort != Sort::subnegotiation) return complete();
      state_ = State::value;
      return;
    case State::value:
      if (byte != iac) break;
      state_ = State::escape_in_value;
      return;
    case State::escape_in_value:
      if (byte == end_of_subnegotiation) return complete();
      if (byte != iac) fail_as_not_telnet(fmt::format("FF {:02X} in a subnegotiation", byte));
      state_ = State::value;
  }
  if (command_.bytes.size() == max_subnegotiation) {
    fail_as_not_telnet(fmt::format("a subnegotiation of over {} bytes", max_subnegotiation));
  }
  command_.bytes += static_cast<char>(byte);
}

void TelnetParser::begin_command(std::uint8_t byte, std::deque<TelnetItem>& items) {
  if (byte <= end_of_subnegotiation) {
    fail_as_not_telnet(fmt::format("FF {:02X} is no command; a raw client needs \"raw\"", byte));
  }
  state_ = State::data;
  if (byte == iac) return append_data(items, {&iac_char, 1});
  if (static_cast<Sort>(byte) == Sort::line_break) return items.push_back({Sort::line_break});
  // The other commands without an option, such as NOP, mean nothing to a port.
  if (byte < static_cast<std::uint8_t>(Sort::subnegotiation)) return;
  command_.sort = static_cast<Sort>(byte);
  state_ = State::option;
}

std::string encode(const TelnetItem& item) {
  if (item.sort == Sort::data) return escaped(item.bytes);
  if (item.sort == Sort::line_break) return {iac_char, static_cast<char>(item.sort)};
  std::string bytes{iac_char, static_cast<char>(item.sort), static_cast<char>(item.option)};
  if (item.sort != Sort::subnegotiation) return bytes;
  return bytes + escaped(item.bytes) + iac_char + static_cast<char>(end_of_subnegotiation);
}

std::string TelnetOptions::greeting() {
  const auto ask = [this](Sort sort, std::uint8_t option) {
    (sort == Sort::will ? ours_ : theirs_)[option] = Status::asked;
    return encode({sort, option});
  };
  // The last two make a plain Telnet client send each key at once, and not echo it.
  return ask(Sort::will, binary_option) + ask(Sort::do_it, binary_option) +
         ask(Sort::do_it, com_port_option) + ask(Sort::will, echo_option) +
         ask(Sort::will, no_go_ahead_option);
}

std::string TelnetOptions::answer(const TelnetItem& item) {
  const std::uint8_t option = item.option;
  const bool is_ours = item.sort == Sort::do_it || item.sort == Sort::dont;
  const bool is_wanted = item.sort == Sort::do_it || item.sort == Sort::will;
  // Echoing is the device's business, and a Telnet client should leave it to this end.
  const bool is_known = option == binary_option || option == no_go_ahead_option ||
                        option == com_port_option || (is_ours && option == echo_option);
  const std::string yes = encode({is_ours ? Sort::will : Sort::do_it, option});
  const std::string no = encode({is_ours ? Sort::wont : Sort::dont, option});
  if (!is_known) return is_wanted ? no : "";

  const Status before =
      std::exchange((is_ours ? ours_ : theirs_)[option], is_wanted ? Status::on : Status::off);
  if (is_wanted) return before == Status::off ? yes : "";
  return before == Status::on ? no : "";
}

}  // namespace hwd::bridge
