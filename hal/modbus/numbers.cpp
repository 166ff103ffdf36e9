#include "hal/modbus/numbers.hpp"

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>

namespace hwd::modbus {
namespace {

/// Calls `use` with a zero of the C++ type for `type`, and one of the unsigned type of its size.
template <class Use>
auto with_types(NumberType type, Use use) {
  switch (type) {
    case NumberType::u16:
      return use(std::uint16_t{0}, std::uint16_t{0});
    case NumberType::i16:
      return use(std::int16_t{0}, std::uint16_t{0});
    case NumberType::u32:
      return use(std::uint32_t{0}, std::uint32_t{0});
    case NumberType::i32:
      return use(std::int32_t{0}, std::uint32_t{0});
    case NumberType::u64:
      return use(std::uint64_t{0}, std::uint64_t{0});
    case NumberType::i64:
      return use(std::int64_t{0}, std::uint64_t{0});
    case NumberType::f32:
      return use(float{0}, std::uint32_t{0});
    case NumberType::f64:
      break;
  }
  return use(double{0}, std::uint64_t{0});
}

/// Turns ABCD into `order`, and `order` into ABCD.
Values reordered(Values registers, ByteOrder order) {
  if (order == ByteOrder::cdab || order == ByteOrder::dcba) std::ranges::reverse(registers);
  if (order == ByteOrder::badc || order == ByteOrder::dcba) {
    for (std::uint16_t& word : registers) word = std::rotl(word, 8);
  }
  return registers;
}

template <class Number>
std::string shortest_text(Number number) {
  if (std::isnan(number)) return "NaN";
  if (std::isinf(number)) return std::signbit(number) ? "-Infinity" : "Infinity";
  char text[32];
  if constexpr (std::is_integral_v<Number>) {
    return {text, std::to_chars(text, std::end(text), number).ptr};
  } else {
    return {text, std::to_chars(text, std::end(text), number, std::chars_format::scientific).ptr};
  }
}

}  // namespace

std::size_t NumberCodec::register_count() const {
  return with_types(type, [](auto number, auto) { return sizeof number / 2; });
}

std::uint64_t NumberCodec::bits_in(std::span<const std::uint16_t> registers) const {
  std::uint64_t bits = 0;
  for (const std::uint16_t word : reordered({registers.begin(), registers.end()}, order))
    bits = bits << 16 | word;
  return bits;
}

std::string NumberCodec::decode(std::span<const std::uint16_t> registers) const {
  const std::string text = with_types(type, [&]<class Number, class Bits>(Number, Bits) {
    return shortest_text(std::bit_cast<Number>(static_cast<Bits>(bits_in(registers))));
  });
  const std::optional<Decimal> finite = Decimal::parse(text);
  return finite ? (scale ? finite->times(*scale) : *finite).text() : text;
}

std::optional<Values> NumberCodec::encode(std::string_view value) const {
  const std::optional<Decimal> finite = Decimal::parse(value);
  const std::string text =
      finite ? (scale ? finite->divided_by(*scale) : *finite).text() : std::string(value);
  const auto read = [&]<class Number, class Bits>(Number number, Bits) -> std::optional<Values> {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
    if (!finite && std::isfinite(number)) return std::nullopt;
    const std::uint64_t bits = std::bit_cast<Bits>(number);
    Values registers;
    for (std::size_t left = register_count(); left > 0; --left)
      registers.push_back(static_cast<std::uint16_t>(bits >> 16 * (left - 1)));
    return reordered(std::move(registers), order);
  };
  return with_types(type, read);
}

}  // namespace hwd::modbus
