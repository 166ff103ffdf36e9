#pragma once

#include <array>

#include "hal/modbus/decimal.hpp"
#include "hal/modbus/values.hpp"

// Numbers that lie in one, two or four registers. No I/O.
namespace hwd::modbus {

enum class NumberType { u16, i16, u32, i32, u64, i64, f32, f64 };
inline constexpr std::array<std::string_view, 8> number_type_names{"u16", "i16", "u32", "i32",
                                                                   "u64", "i64", "f32", "f64"};

/// The bytes as they travel, where A is the highest. For a number of any size, CDAB has the lowest
/// register first, BADC swaps the bytes of each register, and DCBA does both.
enum class ByteOrder { abcd, cdab, badc, dcba };
inline constexpr std::array<std::string_view, 4> byte_order_names{"ABCD", "CDAB", "BADC", "DCBA"};

/// How a unit holds one value. Values are text here, since no C++ type holds all of them exactly.
struct NumberCodec {
  NumberType type = NumberType::u16;
  ByteOrder order = ByteOrder::abcd;
  /// The value is the number in the registers times this. It must pass Decimal::is_scale().
  std::optional<Decimal> scale;

  std::size_t register_count() const;
  bool is_float() const { return type == NumberType::f32 || type == NumberType::f64; }

  // These two take register_count() registers.

  /// Their bits in the right order, before sign and scale.
  std::uint64_t bits_in(std::span<const std::uint16_t> registers) const;
  /// Gives Decimal::text(), "NaN", "Infinity" or "-Infinity". A float has the fewest digits that
  /// tell it from its neighbours.
  std::string decode(std::span<const std::uint16_t> registers) const;

  /// Takes what decode() gives. A float is rounded to the nearest. The result is empty for what is
  /// no number, is out of the type's range, or would leave a fraction in an integer.
  std::optional<Values> encode(std::string_view value) const;
};

}  // namespace hwd::modbus
