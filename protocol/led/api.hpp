#pragma once

#include "protocol/core/claims.hpp"
#include "protocol/led/color.hpp"

namespace hwd {

/// The floor bounds the wake-ups that one client can cause.
inline constexpr std::chrono::milliseconds shortest_led_step{5};
inline constexpr std::chrono::milliseconds longest_led_step = std::chrono::hours(24);
inline constexpr Range led_step_times{shortest_led_step.count(), longest_led_step.count()};

/// LedState::Mode, in an order that puts last what cannot be asked for.
enum class LedStateName { off, on, blink, pattern, kernel, mixed };

inline Names names_of(LedStateName) {
  static constexpr std::string_view names[] = {"off", "on", "blink", "pattern", "kernel", "mixed"};
  return names;
}

inline constexpr LedState::Mode modes_by_name[] = {LedState::Mode::off,    LedState::Mode::on,
                                                   LedState::Mode::blink,  LedState::Mode::pattern,
                                                   LedState::Mode::kernel, LedState::Mode::mixed};

inline LedStateName name_of(LedState::Mode mode) {
  return static_cast<LedStateName>(std::ranges::find(modes_by_name, mode) - modes_by_name);
}

struct ColoredStep {
  PatternStep plain;
  std::optional<LedColor> color;

  void fields(FieldList& f) {
    f.required("brightness", plain.brightness, "The step's brightness.", {0, 255});
    f.required("duration_ms", plain.duration, "Its length.", led_step_times);
    f.optional("color", color, "Its colour; that of the state unless given.");
  }
};

/// A pattern that is given by its steps.
struct StepList {
  std::vector<ColoredStep> steps;
  std::uint32_t repeat = 0;

  void fields(FieldList& f) {
    f.required("steps", steps, "Played in order.", {1, limits::pattern_steps});
    f.optional("repeat", repeat,
               "How often they play, after which the last stays; 0 or omitted is forever.",
               {0, 1'000'000});
  }
};

/// A state with the colours that the released LedState has no room for.
struct ColoredState : LedState {
  std::optional<LedColor> color;
  /// By the index of the step, for those that have their own.
  std::map<std::size_t, LedColor> step_colors;

  ColoredState() = default;
  ColoredState(LedState without_colors) : LedState(std::move(without_colors)) {}
  bool operator==(const ColoredState&) const = default;

  const LedState& plain() const { return *this; }

  std::optional<LedColor> own_color_of(std::size_t step) const {
    const auto found = step_colors.find(step);
    return found == step_colors.end() ? std::nullopt : std::optional(found->second);
  }

  StepList step_list() const {
    StepList list{.repeat = repeat};
    for (const PatternStep& step : steps)
      list.steps.push_back({step, own_color_of(list.steps.size())});
    return list;
  }

  void set_steps(const StepList& list) {
    steps.clear();
    step_colors.clear();
    for (const ColoredStep& step : list.steps) {
      if (step.color) step_colors[steps.size()] = *step.color;
      steps.push_back(step.plain);
    }
    repeat = list.repeat;
  }
};

/// The pattern of a state: its name, or else its steps.
struct PatternOf {
  ColoredState& state;
};

template <>
struct Form<PatternOf> {
  static constexpr Range name_size = up_to(64);
  static Schema schema(Range) {
    return Schema::either(Form<std::string>::schema(name_size), Form<StepList>::schema({}));
  }
  static void write(JsonWriter& out, PatternOf of) {
    if (!of.state.pattern.empty()) return Form<std::string>::write(out, of.state.pattern);
    Form<StepList>::write(out, of.state.step_list());
  }
  static bool read(const JsonValue& json, PatternOf of, const Place& place) {
    StepList list;
    if (!Form<StepList>::read(json, list, place)) {
      return Form<std::string>::read(json, of.state.pattern,
                                     {place.name, name_size, place.reading});
    }
    of.state.set_steps(list);
    return true;
  }
};

/// Only a state that is reported can be `mixed`.
inline void list_fields(FieldList& f, ColoredState& state, bool is_reported = true) {
  using enum LedState::Mode;
  LedStateName name = name_of(state.mode);
  f.required("state", name,
             is_reported ? "The state; `mixed` for a group whose members differ."
                         : "What to show; `kernel` is the LED's own trigger.",
             among(LedStateName::off, is_reported ? LedStateName::mixed : LedStateName::kernel));
  if (f.is_reading()) state.mode = modes_by_name[static_cast<std::size_t>(name)];
  const bool is_lit = state.mode != off && state.mode != mixed && state.mode != kernel;
  const bool blinks = state.mode == blink;
  f.optional_if(is_lit, "brightness", state.brightness, "While lit; 255 unless given.", {0, 255});
  f.optional("color", state.color,
             "`#rrggbb` or a common name, and reported as the former; the LED's own unless given.");
  const bool has_on = f.optional_if(blinks, "on_ms", state.on_time,
                                    "`blink`: time lit; 500 unless given.", led_step_times);
  const bool has_off =
      f.optional_if(blinks, "off_ms", state.off_time,
                    "`blink`: time dark; as `on_ms` unless given.", led_step_times);
  const bool has_pattern =
      f.optional_if(state.mode == pattern, "pattern", PatternOf{state},
                    "`pattern`: `heartbeat`, `sos`, a name from the config, or the steps.");
  if (!f.is_reading()) return;
  if (!is_lit) state.brightness = 255;
  if (state.mode == off) state.color.reset();
  if (!has_off) state.off_time = state.on_time;
  f.check(blinks || !(has_on || has_off), "'on_ms' and 'off_ms' go with state 'blink'");
  f.check(has_pattern == (state.mode == pattern),
          "state 'pattern' and the parameter 'pattern' go together");
}

namespace api {

struct WantedLedState {
  ColoredState state;

  void fields(FieldList& f) { list_fields(f, state, false); }
};

struct ListedClaim : ClaimListing {
  ColoredState state;
  std::string group;

  void fields(FieldList& f) {
    ClaimListing::fields(f);
    list_fields(f, state);
    f.optional("group", group, "The group that it was made through.");
  }
};

struct LedView {
  ColoredState state;
  bool online = false;
  ColoredState base;
  std::vector<ListedClaim> claims;
  std::vector<std::string> members;

  void fields(FieldList& f) {
    list_fields(f, state);
    f.required("online", online, "Whether the hardware shows it.");
    f.required("base", base, "What shows without a claim.");
    f.required("claims", claims, "Strongest first; the first one shows.");
    f.optional("members", members, "A group's LEDs.");
  }
};
inline constexpr EventInfo<LedView> led_changed{
    "led.changed", "The base state or the claims changed. Not sent for each blink."};

struct LedReport : LedView {
  std::string device;

  void fields(FieldList& f) {
    f.required("device", device, "The LED's name.");
    LedView::fields(f);
  }
};

struct GetLed : Nothing {
  static constexpr MethodInfo info{"led.get", Right::read, "Tells what an LED shows, and why."};
  using Result = LedReport;
};

struct SetLed : WantedLedState {
  static constexpr MethodInfo info{
      "led.set", Right::write,
      "Sets the base state, which outlives the caller. Replies once the hardware has it. An "
      "offline LED refuses with `offline`."};
  static constexpr MethodRole role{MethodRole::switches, R"({"state":"on"})", R"({"state":"off"})"};
  struct Result : LedReport {
    bool overridden = false;

    void fields(FieldList& f) {
      LedReport::fields(f);
      f.required("overridden", overridden,
                 "Whether a stronger claim hides what was just asked for.");
    }
  };
};

struct ClaimLed : WantedLedState {
  static constexpr MethodInfo info{
      "led.claim", Right::write,
      "Overrides the base state while the claim is held. An offline LED shows it on its return."};
  static constexpr MethodRole role{MethodRole::claims};
  WantedClaim terms;

  void fields(FieldList& f) {
    WantedLedState::fields(f);
    terms.fields(f);
  }
  struct Result : SetLed::Result {
    std::uint64_t claim = 0;

    void fields(FieldList& f) {
      SetLed::Result::fields(f);
      f.required("claim", claim, "The new claim's id.");
    }
  };
};

struct ReleaseLed : ClaimChoice {
  static constexpr MethodInfo info{"led.release", Right::write,
                                   "Ends this connection's claims on the LED, or one claim."};
  using Result = LedReport;
};

using LedMethodList = MethodList<GetLed, SetLed, ClaimLed, ReleaseLed>;

inline const Interface& led() {
  static const Interface interface = describe("led", LedMethodList(), led_changed);
  return interface;
}

}  // namespace api
}  // namespace hwd
