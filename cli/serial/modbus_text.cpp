#include "cli/serial/modbus_text.hpp"

#include <fmt/ranges.h>

#include "cli/core/byte_view.hpp"
#include "hal/modbus/values.hpp"

namespace hwd::cli {
namespace {

using modbus::byte_at;
using modbus::word_at;

bool is_plain_read(std::string_view request) {
  const unsigned function = byte_at(request, 0);
  return modbus::carries_values(function) && !modbus::writes_values(function) &&
         request.size() == 5;
}

/// The values of a request that is a well-formed write, and none for any other.
modbus::Values written_values(std::string_view request) {
  const unsigned function = byte_at(request, 0);
  if (!modbus::writes_values(function) || request.size() < 5) return {};
  const auto word = static_cast<std::uint16_t>(word_at(request, 3));
  modbus::Values values{function == 5 ? std::uint16_t{word != 0} : word};
  if (modbus::most_values(function) > 1)
    values = modbus::unpacked(function, request.substr(5), word);
  if (modbus::write_pdu(function, word_at(request, 1), values) != request) return {};
  return values;
}

}  // namespace

std::string modbus_request_text(std::string_view request) {
  const unsigned function = byte_at(request, 0);
  if (is_plain_read(request)) {
    return fmt::format("read {} {} {}", modbus_table_names[function - 1], word_at(request, 1),
                       word_at(request, 3));
  }
  const modbus::Values values = written_values(request);
  if (values.empty()) return "raw " + spaced_hex(request);
  return fmt::format("write {} {} {}", modbus::is_about_bits(function) ? "coils" : "holding",
                     word_at(request, 1), fmt::join(values, " "));
}

std::string modbus_reply_text(std::string_view request, std::string_view reply) {
  const unsigned function = byte_at(request, 0);
  if (byte_at(reply, 0) & modbus::exception_flag) {
    return fmt::format("exception {}: {}", byte_at(reply, 1),
                       modbus::exception_name(byte_at(reply, 1)));
  }
  if (modbus::writes_values(function) && reply == request.substr(0, 5)) return "ok";
  if (is_plain_read(request) && !reply.empty()) {
    const modbus::Values values = modbus::unpacked(function, reply.substr(1), word_at(request, 3));
    if (modbus::packed(function, values).size() == reply.size() - 1)
      return fmt::format("{}", fmt::join(values, " "));
  }
  return "raw " + spaced_hex(reply);
}

}  // namespace hwd::cli
