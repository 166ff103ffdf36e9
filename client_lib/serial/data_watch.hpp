#pragma once

#include <hwd/serial.hpp>

#include "client_lib/core/session.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::detail {

/// Subscribes to a port's `serial.data`, and follows it across restarts of the daemon.
Subscription follow_data(const std::shared_ptr<Session>& session, const std::string& device,
                         std::function<void(const SerialData&)> callback,
                         const api::SerialEventOptions& options, Timeout timeout);

}  // namespace hwd::detail
