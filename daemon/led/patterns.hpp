#pragma once

#include <map>

#include "protocol/led/api.hpp"
#include "runtime/section.hpp"

namespace hwd::daemon {

using Patterns = std::map<std::string, StepList>;

/// The built-in patterns, and the config's `[pattern.NAME]` tables.
Patterns read_patterns(Section& root);

/// Puts the steps into a state that names a pattern. Throws Error(`invalid_params`).
ColoredState with_steps(ColoredState state, const Patterns& patterns);

}  // namespace hwd::daemon
