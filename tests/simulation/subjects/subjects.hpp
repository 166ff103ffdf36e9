#pragma once

#include "tests/simulation/site.hpp"

namespace hwd::sim {

std::unique_ptr<Subject> make_bus(Site& site);

struct SubjectKind {
  std::string_view name;
  /// How many schedules in a hundred have one.
  int percent;
  std::unique_ptr<Subject> (*make)(Site&);
};

inline constexpr SubjectKind subject_kinds[] = {
    {"bus", 55, make_bus},
};

}  // namespace hwd::sim
