#pragma once

#include <optional>
#include <string>

#include "tests/simulation/site.hpp"

namespace hwd::sim {

/// What the command line may fix, in place of the seed's choice.
struct Narrowing {
  std::optional<Faults> faults;
  std::string subject;
};

/// Runs one seed in the current directory, and returns the rule that it broke, if any.
std::optional<std::string> run_schedule(std::uint64_t seed, const Narrowing& narrowing,
                                        bool is_traced);

}  // namespace hwd::sim
