#include "daemon/led/patterns.hpp"

#include <fmt/format.h>

#include "protocol/core/json.hpp"

namespace hwd::daemon {
namespace {

/// Makes steps that are lit and dark in turn, for these times.
StepList flashes(std::initializer_list<int> times_ms) {
  StepList list;
  for (const int time : times_ms) {
    const std::uint8_t brightness = list.steps.size() % 2 == 0 ? 255 : 0;
    list.steps.push_back({{brightness, std::chrono::milliseconds(time)}});
  }
  return list;
}

StepList read_pattern(Section& section) {
  for (const Field& field : fields_of<StepList>()) section.allow(field.name);
  section.refuse_unknown_keys();
  Json pattern = section.values();
  if (pattern.contains("steps") && pattern["steps"].is_array()) {
    for (Json& step : pattern["steps"]) {
      if (step.is_array() && (step.size() == 2 || step.size() == 3)) {
        Json named{{"brightness", step[0]}, {"duration_ms", step[1]}};
        if (step.size() == 3) named["color"] = step[2];
        step = std::move(named);
      } else if (!step.is_object()) {
        section.fail("steps",
                     "each step is [brightness, milliseconds] and perhaps a colour, as in "
                     "[[255, 100, \"red\"], [0, 900]]");
      }
    }
  }
  return section.blaming("steps", [&] { return from_tree<StepList>(pattern, Reading::strict); });
}

}  // namespace

Patterns read_patterns(Section& root) {
  Patterns patterns{{"heartbeat", flashes({70, 180, 70, 680})},
                    {"sos", flashes({150, 150, 150, 150, 150, 450, 450, 150, 450, 150, 450, 450,
                                     150, 150, 150, 150, 150, 1050})}};
  for (Section& section : root.named_tables("pattern"))
    patterns[section.name()] = read_pattern(section);
  return patterns;
}

ColoredState with_steps(ColoredState state, const Patterns& patterns) {
  if (state.mode != LedState::Mode::pattern || !state.steps.empty()) return state;
  const auto found = patterns.find(state.pattern);
  if (found == patterns.end()) {
    std::vector<std::string> names;
    for (const auto& [name, pattern] : patterns) names.push_back(name);
    const std::string hint = did_you_mean(state.pattern, names);
    throw Error(errors::invalid_params,
                fmt::format("there is no pattern '{}'{}", excerpt(state.pattern),
                            hint.empty() ? "; known are " + joined(names) : hint));
  }
  state.set_steps(found->second);
  return state;
}

}  // namespace hwd::daemon
