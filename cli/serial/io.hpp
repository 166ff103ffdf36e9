#pragma once

#include "cli/core/invocation.hpp"
#include "protocol/serial/settings.hpp"

// The commands of serialctl that move bytes, or hold a port for a program that does.
namespace hwd::cli {

int serial_write(Invocation& in);
int serial_read(Invocation& in);
int serial_cat(Invocation& in);
int serial_transact(Invocation& in);
int serial_term(Invocation& in);
int serial_modbus(Invocation& in);
int serial_scan(Invocation& in);
int serial_trace(Invocation& in);
int serial_lock(Invocation& in);
int serial_lend(Invocation& in);

/// How long a request waits behind others, unless the user says.
inline constexpr std::chrono::minutes time_for_a_turn{1};

/// Invocation::call() on the port NAME, sharing the lock of HWD_LOCK.
Json call_port(Invocation& in, std::string_view method, const Json& params,
               std::chrono::milliseconds wait = {});

/// parse_format(), which throws UsageError.
LineRequest read_format(std::string_view text);

/// Writes with the pauses of --char-delay and --line-delay.
void write_with_delays(const Invocation& in, const Serial& port, std::string_view bytes,
                       Timeout timeout);

/// The option --history.
std::size_t history_from(const Invocation& in);

/// Tells on standard error of bytes that are missing before `data`.
void warn_of_gap(const SerialData& data);

/// Tells on standard error when the port goes offline or returns.
Subscription report_availability(Invocation& in);

}  // namespace hwd::cli
