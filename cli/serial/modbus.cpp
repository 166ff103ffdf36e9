#include <fmt/format.h>

#include <charconv>

#include "cli/core/byte_view.hpp"
#include "cli/serial/io.hpp"
#include "cli/serial/modbus_text.hpp"
#include "hal/modbus/numbers.hpp"
#include "protocol/core/bytes.hpp"

namespace hwd::cli {
namespace {

using Words = std::vector<std::string>;

/// Manuals give addresses and values in hex as often as not. Other text stays as it is.
std::string hex_as_decimal(const std::string& text) {
  if (!lower_case(text).starts_with("0x")) return text;
  const char* const end = text.data() + text.size();
  std::uint64_t number = 0;
  const auto [rest, error] = std::from_chars(text.data() + 2, end, number, 16);
  return error == std::errc() && rest == end ? std::to_string(number) : text;
}

std::int64_t read_number(const std::string& text, std::string_view what, std::int64_t minimum,
                         std::int64_t maximum) {
  return read_integer(hex_as_decimal(text), what, minimum, maximum);
}

/// Returns the enumerator whose name is `word`, in any case.
template <class Enum>
Enum read_choice(const std::string& word, std::string_view what,
                 std::span<const std::string_view> choices) {
  const auto found = std::ranges::find(choices, lower_case(word), lower_case);
  if (found != choices.end()) return static_cast<Enum>(found - choices.begin());
  const Words names(choices.begin(), choices.end());
  throw UsageError(fmt::format("{} must be one of {}, not '{}'{}", what, joined(names),
                               excerpt(word), did_you_mean(word, names)));
}

bool wants_typed_values(const Invocation& in) {
  return in.has("--type") || in.has("--order") || in.has("--scale");
}

modbus::NumberCodec codec_from(const Invocation& in) {
  if (in.has("--signed") && in.has("--type")) throw UsageError("give --signed or --type, not both");
  if (in.has("--hex") && in.has("--scale")) throw UsageError("give --hex or --scale, not both");
  const modbus::NumberCodec codec{
      read_choice<modbus::NumberType>(in.text("--type", in.has("--signed") ? "i16" : "u16"),
                                      "--type", modbus::number_type_names),
      read_choice<modbus::ByteOrder>(in.text("--order", "ABCD"), "--order",
                                     modbus::byte_order_names),
      modbus::Decimal::parse(in.text("--scale", "1"))};
  if (codec.scale && codec.scale->is_scale()) return codec;
  throw UsageError(fmt::format(
      "--scale must be a number such as 0.1, other than 0 and of at most 18 digits, not '{}'",
      excerpt(in.text("--scale"))));
}

modbus::Values encoded(const modbus::NumberCodec& codec, const Words& words) {
  modbus::Values all;
  for (const std::string& word : words) {
    const auto registers = codec.encode(hex_as_decimal(word));
    if (!registers) {
      const std::string step = codec.scale->text();
      const std::string integer = step == "1" ? "a whole number" : "a multiple of " + step;
      throw UsageError(fmt::format("'{}' does not fit {}: give {} in its range", excerpt(word),
                                   modbus::number_type_names[static_cast<std::size_t>(codec.type)],
                                   codec.is_float() ? "a number" : integer));
    }
    all.insert(all.end(), registers->begin(), registers->end());
  }
  return all;
}

std::vector<std::uint16_t> values_in(ModbusTable table, const Words& words) {
  std::vector<std::uint16_t> values;
  for (const std::string& word : words) {
    values.push_back(table == ModbusTable::coils ? read_switch(word, "a coil")
                                                 : read_number(word, "a register", -32768, 65535));
  }
  return values;
}

/// It writes the JSON itself, since a tree would round a scaled 64-bit value to a double.
void say_values_json(const modbus::NumberCodec& codec, unsigned address,
                     std::span<const std::uint16_t> registers) {
  Words values;
  for (; !registers.empty(); registers = registers.subspan(codec.register_count())) {
    const std::string value = codec.decode(registers.first(codec.register_count()));
    values.push_back(modbus::Decimal::parse(value) ? value : dump_json(value));
  }
  say_json(fmt::format(R"({{"address":{},"values":[{}]}})", address, joined(values, ",")));
}

void say_values(const modbus::NumberCodec& codec, std::size_t address,
                std::span<const std::uint16_t> registers, bool in_hex) {
  const std::size_t size = codec.register_count();
  for (std::size_t place = 0; place < registers.size(); place += size) {
    const auto value = registers.subspan(place, size);
    say(in_hex ? fmt::format("{} 0x{:0{}x}", address + place, codec.bits_in(value), 4 * size)
               : fmt::format("{} {}", address + place, codec.decode(value)));
  }
}

}  // namespace

int serial_modbus(Invocation& in) {
  const auto unit = static_cast<std::uint8_t>(read_number(in.text("UNIT"), "UNIT", 0, 255));
  const std::string action = lower_case(in.text("ACTION"));
  const Words words = in.words("WORD");
  const auto wait = in.device_timeout();
  const auto port = [&in] { return in.client().serial(in.text("NAME")); };
  const bool is_typed = wants_typed_values(in);
  const char* const has_no_type = "--type, --order and --scale are for holding and input registers";
  if (action == "raw") {
    if (is_typed) throw UsageError(has_no_type);
    const std::string request = read_hex(in.text("WORD"));
    const std::string reply = port().modbus(unit, request, wait, time_for_a_turn);
    if (in.json()) return in.report({{"hex", to_hex(reply)}}, nullptr);
    say(spaced_hex(reply));
    return 0;
  }
  const bool is_whole = action == "read" ? words.size() == 2 || words.size() == 3
                                         : action == "write" && words.size() >= 3;
  if (!is_whole)
    throw UsageError("give read TABLE ADDRESS [COUNT], write TABLE ADDRESS VALUE..., or raw HEX");
  const auto table = read_choice<ModbusTable>(words[0], "TABLE", modbus_table_names);
  if (is_typed && (table == ModbusTable::coils || table == ModbusTable::discrete_inputs))
    throw UsageError(has_no_type);
  const auto address = static_cast<std::uint16_t>(read_number(words[1], "ADDRESS", 0, 65535));
  const modbus::NumberCodec codec = codec_from(in);
  modbus::Values values;
  if (action == "read") {
    const std::size_t size = codec.register_count();
    const auto most = static_cast<int>(modbus::most_values(is_typed ? 3 : 1) / size);
    const std::size_t count = words.size() == 3 ? read_number(words[2], "COUNT", 1, most) : 1;
    values = port().modbus_read(unit, table, address, count * size, wait, time_for_a_turn);
    if (!in.json()) say_values(codec, address, values, in.has("--hex"));
  } else {
    const Words given(words.begin() + 2, words.end());
    values = is_typed ? encoded(codec, given) : values_in(table, given);
    port().modbus_write(unit, table, address, values, wait, time_for_a_turn);
  }
  // With --signed alone, JSON has the registers as they are.
  if (in.json()) say_values_json(is_typed ? codec : modbus::NumberCodec(), address, values);
  return 0;
}

}  // namespace hwd::cli
