#pragma once

#include <string>
#include <string_view>

#include "protocol/serial/settings.hpp"

// What the commands of RFC 2217 mean.
namespace hwd::bridge {

enum class ComCode : std::uint8_t {
  signature,
  baud,
  data_bits,
  parity,
  stop_bits,
  control,
  line_state,
  modem_state,
  suspend,
  resume,
  line_mask,
  modem_mask,
  purge,
};

struct ComCommand {
  ComCode code = ComCode::signature;
  std::string value;

  /// The value, as a big-endian number.
  std::uint32_t number() const;
};

/// All that a client can set. In a change, what is empty stays as it is.
struct PortSetup {
  LineRequest settings;
  std::optional<bool> dtr, rts, in_break;

  bool operator==(const PortSetup&) const = default;
  bool empty() const { return *this == PortSetup(); }
  /// Returns a copy in which the values that `change` gives replace these.
  PortSetup with(const PortSetup& change) const;
};

/// Reads the bytes of a subnegotiation. Empty for a code that no client should send. Throws
/// Error(`parse_error`) if the value has the wrong size.
std::optional<ComCommand> parse_com_command(std::string_view bytes);

// These two are for the codes from `baud` to `control`.

/// Empty for a query, and for what hwd has no setting for.
PortSetup change_asked_by(const ComCommand& command);
/// The value that tells how `port` is, in the respect that `command` is about.
std::string actual_value(const ComCommand& command, const PortSetup& port);

/// The high four bits of a modem state.
std::uint8_t modem_bits(const ModemLines& lines);
/// `now`, with the low four bits telling what has changed.
std::uint8_t modem_state(std::uint8_t before, std::uint8_t now);

/// The server's answer to a code, ready to send.
std::string com_answer(ComCode code, std::string_view value);

}  // namespace hwd::bridge
