#pragma once

#include "protocol/core/fields.hpp"

namespace hwd {

/// The `limit` error, or another, with the limit in its data.
Error limit_error(const std::string& message, std::size_t limit,
                  std::string_view name = errors::limit);

// The JSON-RPC 2.0 envelope. An id is JSON text, and no function adds a newline.
namespace rpc {

inline constexpr std::string_view default_socket = "/run/hwd/hwd.sock";

/// A request with an empty id is a notification. Events are sent as notifications.
void append_request(std::string& out, std::string_view id, std::string_view method,
                    Writable params);
void append_result(std::string& out, std::string_view id, Writable result);
void append_error(std::string& out, std::string_view id, const Error& error);

/// Reads the `error` member of a response.
Error error_from(const JsonValue& error);

}  // namespace rpc
}  // namespace hwd
