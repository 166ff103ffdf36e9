#pragma once

#include "daemon/serial/modbus_master.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::daemon {

/// What `serial.modbus` asks. Throws Error(`invalid_params`).
ModbusMaster::Question modbus_question(const api::AskModbus& params);

/// Its result. Throws Error(`device_error`) if the unit confirms a write other than the one asked.
api::AskModbus::Result modbus_result(const api::AskModbus& params, std::string_view pdu);

}  // namespace hwd::daemon
