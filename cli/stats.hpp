#pragma once

#include "cli/core/invocation.hpp"

namespace hwd::cli {

/// The command `hwctl stats`.
int stats(Invocation& in);

/// Adds an indented row for each member of `numbers`.
void add_rows(std::vector<Row>& rows, const Json& numbers);

}  // namespace hwd::cli
