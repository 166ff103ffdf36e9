#pragma once

#include "cli/core/device_view.hpp"
#include "cli/core/output.hpp"

// How the requests on a port have fared, and those to each of its Modbus units.
namespace hwd::cli {

/// For `serialctl status`, from the port's counters in `hwd.stats` and its `serial.status`.
std::vector<Row> health_rows(const Json& counters, const Json& status);

/// A line for each unit in `status` that is silent or has had errors.
std::vector<std::string> troubled_units(const Json& status);

/// DeviceView::count_parts for a port.
Json count_units(Invocation& in, const Json& device);

}  // namespace hwd::cli
