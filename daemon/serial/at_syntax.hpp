#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

/// What single lines mean by ITU-T V.250 and 3GPP TS 27.005 and 27.007.
namespace hwd::at {

/// These end the text after a prompt. The first sends it, and the second drops it.
inline constexpr char ctrl_z = '\x1a';
inline constexpr char escape = '\x1b';

/// Whether a program's bytes begin with a command, apart from spaces and control characters.
bool starts_command(std::string_view bytes);
/// Whether `line` ends with `A/`, which repeats the last command without waiting for a CR.
bool is_repeat(std::string_view line);
/// What follows the line's first `AT`, in capitals, without spaces and quoted strings. The
/// functions below take a command in this form.
std::optional<std::string> command_in(std::string_view line);

/// Whether it makes, answers or resumes a call.
bool dials(std::string_view command);
/// Whether the standard has it prompt for text.
bool takes_text(std::string_view command);
/// Whether it could be a vendor's command that prompts for data.
bool may_prompt(std::string_view command);
/// Whether `line` has the command's name, and not the form of the unsolicited code of that name.
bool answers(std::string_view command, std::string_view line);

enum class Result {
  none,
  /// It ends any command.
  final,
  /// It ends a dial, and is unsolicited otherwise.
  call_ended,
  connect,
  ring,
};
Result verbose_result(std::string_view line);
Result numeric_result(std::string_view line);

/// Whether it is one of the standards' unsolicited codes, or begins with one of `more`.
bool is_unsolicited(std::string_view line, const std::vector<std::string>& more);

/// What the header of an SMS says about the lines after it.
struct MessageHeader {
  /// One line of hex follows, instead of text.
  bool is_pdu = false;
  /// The text has at least this many bytes. A modem says so only after `AT+CSDH=1`.
  std::uint32_t length = 0;
};
std::optional<MessageHeader> message_header(std::string_view line);

}  // namespace hwd::at
