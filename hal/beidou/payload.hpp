#pragma once

#include <hwd/beidou_types.hpp>

#include <string_view>

#include "protocol/core/encoding.hpp"

// What a message carries, and how much of it a card allows.
namespace hwd::beidou {

struct Payload {
  Mode mode = Mode::code;
  /// The content, without the mixed-mode marker.
  std::string bytes;
  /// This is set when the last byte is not full.
  std::optional<std::uint32_t> bits;

  /// Reads what a frame carries: `bits` bits that were announced as `mode`. Code that starts with
  /// the marker is mixed.
  static Payload from_wire(Mode mode, std::string_view wire, std::size_t bits);
  /// The content as it is transmitted, with the marker.
  std::string wire_bytes() const;
  std::size_t wire_bits() const;

  /// The content as UTF-8, if it decodes. Code counts as text only if it has no control characters.
  std::optional<std::string> text() const;

  bool operator==(const Payload&) const = default;
};

/// The longest payloads of a card; by default those of the usual civil one.
struct Capacity {
  std::uint32_t bytes = 78;
  std::uint32_t characters = 44;

  static Capacity of(Protocol protocol, std::uint32_t level, bool encrypted);
  static Capacity of_bits(std::uint32_t bits);
  /// The limit, counted in bytes of Payload::bytes.
  std::size_t limit(Mode mode) const;
};

/// What a client wants to send.
struct Content {
  std::string bytes;
  /// This is set if the bytes are text.
  std::optional<Encoding> encoding;
  std::optional<Mode> mode;
  bool split = false;
};

/// Whether `bytes` are two-byte GB2312 characters only.
bool is_chinese(std::string_view bytes);

/// Chooses the mode and, if allowed, cuts the content between characters. Throws Error:
/// `too_long` with the limit, or `invalid_params`.
std::vector<Payload> compose(const Content& content, const Capacity& capacity);

}  // namespace hwd::beidou
