#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// Modbus RTU frames: a unit, a PDU and a CRC. They are told apart by length and CRC, since a USB
// adapter hides the gaps between them and adds others. No I/O.
namespace hwd::modbus {

inline constexpr std::size_t largest_frame = 256;
inline constexpr std::size_t largest_pdu = 253;
/// Set in the function code of an exception.
inline constexpr unsigned exception_flag = 0x80;
/// Longer than the gaps that an adapter makes inside a frame.
inline constexpr std::chrono::milliseconds longest_gap_in_frame{20};

/// The byte and the big-endian word at `place`; 0 beyond the end.
unsigned byte_at(std::string_view bytes, std::size_t place);
unsigned word_at(std::string_view bytes, std::size_t place);
void append_word(std::string& bytes, unsigned word);

std::string frame_of(unsigned unit, std::string_view pdu);
std::string_view pdu_in(std::string_view frame);
/// Whether `bytes` have a frame's size and end in their CRC.
bool is_frame(std::string_view bytes);

/// The size of the request that `bytes` start with, or more than they have while that cannot be
/// told yet. Empty for a function with no known rule.
std::optional<std::size_t> request_size(std::string_view bytes);

/// False for a broadcast, and for the command to listen only.
bool is_answered(std::string_view request);
/// Whether it changes nothing in the unit.
bool only_reads(std::string_view request);

/// The most bytes that a reply to `request` can have.
std::size_t longest_reply(std::string_view request);

/// Where a reply lies among the bytes that came.
struct ReplyPlace {
  /// Nothing before it can be a part of the reply.
  std::size_t start = 0;
  /// It is 0 while no whole reply is there.
  std::size_t size = 0;
};

/// Whether a reply must have the size that its request implies.
enum class SizeCheck { strict, lenient };

/// The first frame in `received` that answers `request`: of its unit and function, and of the shape
/// that it asked for. What looks like a frame inside one that is still coming is not taken for it.
/// A frame whose size no rule gives ends only where the line `is_silent`, and keeps the zeros that
/// follow it, since those do not change the CRC.
ReplyPlace find_reply(std::string_view request, std::string_view received, bool is_silent,
                      SizeCheck check = SizeCheck::strict);

/// How many zeros at the end of a reply may be noise, and no part of it.
std::size_t doubtful_zeros(std::string_view request, std::string_view reply);

/// The least silence between two frames.
std::chrono::microseconds frame_gap(std::uint32_t baud);

/// Such as "illegal data address".
std::string_view exception_name(unsigned code);

}  // namespace hwd::modbus
