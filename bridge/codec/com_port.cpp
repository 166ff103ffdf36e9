#include "bridge/codec/com_port.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "bridge/codec/telnet.hpp"

namespace hwd::bridge {
namespace {

// These are in the order of their values in RFC 2217, which start at 1.
constexpr Parity parities[] = {Parity::none, Parity::odd, Parity::even, Parity::mark,
                               Parity::space};
constexpr Flow flows[] = {Flow::none, Flow::xonxoff, Flow::rtscts};

// Each line has three values of `control` in a row: a query, on, and off.
constexpr std::uint32_t break_query = 4;
constexpr std::uint32_t dtr_query = 7;
constexpr std::uint32_t rts_query = 10;
constexpr std::uint32_t inbound_flow_query = 13;
constexpr std::uint32_t inbound_flow_by_dtr = 18;

constexpr std::uint8_t cts_bit = 0x10;
constexpr std::uint8_t dsr_bit = 0x20;
constexpr std::uint8_t ri_bit = 0x40;
constexpr std::uint8_t cd_bit = 0x80;

template <class T, std::size_t size>
std::optional<T> choice_numbered(const T (&choices)[size], std::uint32_t number) {
  return number >= 1 && number <= size ? std::optional(choices[number - 1]) : std::nullopt;
}

template <class T, std::size_t size>
std::uint32_t number_of_choice(const T (&choices)[size], std::optional<T> choice) {
  return choice ? std::ranges::find(choices, *choice) - choices + 1 : 0;
}

std::optional<bool> switch_asked(std::uint32_t number, std::uint32_t query) {
  return number == query + 1 || number == query + 2 ? std::optional(number == query + 1)
                                                    : std::nullopt;
}

std::uint32_t actual_control(std::uint32_t number, const PortSetup& port) {
  for (const auto& [query, level] :
       {std::pair(break_query, port.in_break), std::pair(dtr_query, port.dtr),
        std::pair(rts_query, port.rts)}) {
    if (number >= query && number <= query + 2) return query + (level == true ? 1 : 2);
  }
  const std::uint32_t flow = number_of_choice(flows, port.settings.flow);
  const bool is_inbound = number == inbound_flow_by_dtr ||
                          (number >= inbound_flow_query && number <= inbound_flow_query + 3);
  return is_inbound ? inbound_flow_query + flow : flow;
}

std::optional<std::size_t> value_size(ComCode code) {
  switch (code) {
    case ComCode::baud:
      return 4;
    case ComCode::signature:
    case ComCode::line_state:
    case ComCode::modem_state:
    case ComCode::suspend:
    case ComCode::resume:
      return std::nullopt;
    default:
      return 1;
  }
}

}  // namespace

std::uint32_t ComCommand::number() const {
  std::uint32_t number = 0;
  for (const char byte : value) number = number << 8 | static_cast<std::uint8_t>(byte);
  return number;
}

PortSetup PortSetup::with(const PortSetup& change) const {
  return {settings.with(change.settings), change.dtr ? change.dtr : dtr,
          change.rts ? change.rts : rts, change.in_break ? change.in_break : in_break};
}

std::optional<ComCommand> parse_com_command(std::string_view bytes) {
  if (bytes.empty() || static_cast<ComCode>(bytes[0]) > ComCode::purge) return std::nullopt;
  ComCommand command{static_cast<ComCode>(bytes[0]), std::string(bytes.substr(1))};
  if (const auto size = value_size(command.code); size && *size != command.value.size()) {
    throw Error(errors::parse_error,
                fmt::format("it does not speak RFC 2217: command {} has {} bytes, not {}",
                            static_cast<int>(command.code), command.value.size(), *size));
  }
  return command;
}

PortSetup change_asked_by(const ComCommand& command) {
  const std::uint32_t number = command.number();
  PortSetup change;
  LineRequest& line = change.settings;
  switch (command.code) {
    case ComCode::baud:
      if (number > 0) line.baud = number;
      break;
    case ComCode::data_bits:
      if (number >= 5 && number <= 8) line.data_bits = number;
      break;
    case ComCode::parity:
      line.parity = choice_numbered(parities, number);
      break;
    case ComCode::stop_bits:
      // 3 stands for one and a half.
      if (number == 1 || number == 2) line.stop_bits = number;
      break;
    default:
      line.flow = choice_numbered(flows, number);
      change.in_break = switch_asked(number, break_query);
      change.dtr = switch_asked(number, dtr_query);
      change.rts = switch_asked(number, rts_query);
  }
  return change;
}

std::string actual_value(const ComCommand& command, const PortSetup& port) {
  const LineRequest& line = port.settings;
  const auto byte = [](std::uint32_t number) { return static_cast<char>(number); };
  const std::uint32_t baud = line.baud.value_or(0);
  switch (command.code) {
    case ComCode::baud:
      return {byte(baud >> 24), byte(baud >> 16), byte(baud >> 8), byte(baud)};
    case ComCode::data_bits:
      return {byte(line.data_bits.value_or(0))};
    case ComCode::parity:
      return {byte(number_of_choice(parities, line.parity))};
    case ComCode::stop_bits:
      return {byte(line.stop_bits.value_or(0))};
    default:
      return {byte(actual_control(command.number(), port))};
  }
}

std::uint8_t modem_bits(const ModemLines& lines) {
  return (lines.cts ? cts_bit : 0) | (lines.dsr ? dsr_bit : 0) | (lines.ri ? ri_bit : 0) |
         (lines.cd ? cd_bit : 0);
}

std::uint8_t modem_state(std::uint8_t before, std::uint8_t now) {
  // For the ring indicator, only the end of a ring counts as a change.
  return now | ((before ^ now) & ~(now & ri_bit)) >> 4;
}

std::string com_answer(ComCode code, std::string_view value) {
  constexpr int server_offset = 100;
  return encode({TelnetItem::Sort::subnegotiation, com_port_option,
                 static_cast<char>(static_cast<int>(code) + server_offset) + std::string(value)});
}

}  // namespace hwd::bridge
