#include "daemon/serial/modbus_call.hpp"

#include <fmt/format.h>

#include "hal/modbus/values.hpp"

namespace hwd::daemon {
namespace {

/// What a unit says that it has written.
struct Confirmation {
  std::uint16_t word = 0;

  void fields(FieldList& f) {
    f.required("confirmed", word, "The value for functions 5 and 6, and the count for 15 and 16.");
  }
};

void insist(bool holds, const std::string& complaint) {
  if (!holds) throw Error(errors::invalid_params, complaint);
}

modbus::Values values_in(const api::AskModbus& params) {
  const bool are_bits = modbus::is_about_bits(*params.function);
  modbus::Values values;
  for (const api::ModbusValue given : params.values) {
    insist(!are_bits || given.number == 0 || given.number == 1,
           fmt::format("a coil is 0 or 1, not {}", given.number));
    values.push_back(static_cast<std::uint16_t>(given.number));
  }
  return values;
}

void check_confirmation(const ModbusMaster::Question& asked, std::string_view reply) {
  const unsigned function = modbus::byte_at(reply, 0);
  const auto word = [function](std::string_view pdu) {
    const auto raw = static_cast<std::uint16_t>(modbus::word_at(pdu, 3));
    constexpr std::uint16_t coil_on = 0xFF00;
    return function == 5 && raw == coil_on ? std::uint16_t{1} : raw;
  };
  if (word(reply) == word(asked.pdu)) return;
  throw Error(errors::device_error,
              fmt::format("unit {} confirmed the {} {}, where {} was written", asked.unit,
                          function <= 6 ? "value" : "count", word(reply), word(asked.pdu)),
              json_text(Confirmation{word(reply)}));
}

}  // namespace

ModbusMaster::Question modbus_question(const api::AskModbus& params) {
  if (!params.pdu.empty()) {
    insist(params.pdu.size() <= modbus::largest_pdu,
           fmt::format("a PDU has at most {} bytes", modbus::largest_pdu));
    insist(modbus::byte_at(params.pdu, 0) != 0 &&
               modbus::byte_at(params.pdu, 0) < modbus::exception_flag,
           "a PDU starts with its function, from 01 to 7f");
    return {params.unit, params.pdu, params.timeout, params.probe};
  }
  const unsigned function = *params.function;
  insist(modbus::carries_values(function),
         "'function' must be 1 to 6, 15 or 16; give any other's PDU as 'hex'");
  const bool writes = modbus::writes_values(function);
  insist(writes != params.values.empty(),
         fmt::format("function {} {} 'values'", function, writes ? "needs" : "takes no"));
  insist(writes || params.unit != 0, "unit 0 is a broadcast, which can only write");
  const std::size_t count = writes ? params.values.size() : params.count.value_or(1);
  insist(params.count.value_or(count) == count, "'count' is not the number of 'values'");
  insist(count <= modbus::most_values(function),
         fmt::format("function {} carries at most {} at a time", function,
                     modbus::most_values(function)));
  insist(*params.address + count <= 0x10000, "the last address would be above 65535");
  return {params.unit,
          writes ? modbus::write_pdu(function, *params.address, values_in(params))
                 : modbus::read_pdu(function, *params.address, count),
          params.timeout, params.probe};
}

api::AskModbus::Result modbus_result(const api::AskModbus& params, std::string_view pdu) {
  if (!params.function) return {.pdu = std::string(pdu)};
  if (params.values.empty())
    return {modbus::unpacked(*params.function, pdu.substr(1), params.count.value_or(1))};
  if (!pdu.empty()) check_confirmation(modbus_question(params), pdu);
  return {values_in(params)};
}

}  // namespace hwd::daemon
