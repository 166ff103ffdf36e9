#pragma once

#include "daemon/server/request.hpp"
#include "runtime/worker.hpp"

namespace hwd::daemon {

/// Answers through `request`, or throws Error. `params` is an object.
using RequestHandler = std::function<void(std::string_view method, const JsonValue& params,
                                          const std::shared_ptr<Request>& request)>;

/// Hands each JSON-RPC request in `line` to `handler`, and answers those that are malformed. What
/// would hold up the loop is left to the connection's later steps: a long line is parsed by
/// `parser`, and a batch is handled one request at a time. `handler` must outlive the connection.
void handle_requests(Connection& connection, std::string_view line, const RequestHandler& handler,
                     Worker& parser);

}  // namespace hwd::daemon
