#pragma once

#include <string>
#include <string_view>

// Modbus PDUs in the words of `serialctl modbus`. They may be any bytes, and what has no known
// shape is shown in hex.
namespace hwd::cli {

/// In the order of ModbusTable.
inline constexpr std::string_view modbus_table_names[] = {"coils", "discrete", "holding", "input"};

/// Such as "read holding 0 4", "write coils 9 1" or "raw 2b 0e 01 00".
std::string modbus_request_text(std::string_view request);

/// Such as "100 101", "ok" or "exception 2: illegal data address".
std::string modbus_reply_text(std::string_view request, std::string_view reply);

}  // namespace hwd::cli
