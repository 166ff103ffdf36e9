#include <fmt/format.h>

#include "cli/core/child.hpp"
#include "cli/core/device_view.hpp"
#include "cli/core/invocation.hpp"
#include "protocol/core/json.hpp"
#include "protocol/core/text.hpp"
#include "protocol/led/api.hpp"

namespace hwd::cli {
namespace {

using Mode = LedState::Mode;
using Words = std::vector<std::string>;

std::string in_words(const ColoredState& state) {
  std::string text(to_string(name_of(state.mode)));
  if (state.mode == Mode::blink) {
    text += fmt::format(" {}/{} ms", state.on_time.count(), state.off_time.count());
  } else if (state.mode == Mode::pattern) {
    text += state.pattern.empty() ? fmt::format(" of {} steps", state.steps.size())
                                  : ' ' + state.pattern;
  }
  if (state.color) text += " in " + color_text(*state.color);
  if (state.brightness != 255) text += fmt::format(" at brightness {}", state.brightness);
  return text;
}

std::string state_of(const Json& object) { return in_words(from_tree<ColoredState>(object)); }

std::string claim_in_words(const Json& claim) {
  std::string text = fmt::format("priority {}, {}", shown(claim, "priority"), who(claim));
  if (claim.contains("group")) text += ", through " + shown(claim, "group");
  if (const auto left = member<std::int64_t>(claim, "remaining_ms")) {
    text += ", " + time_span(std::chrono::milliseconds(*left)) + " left";
  }
  return text;
}

std::string reason_for(const Json& status) {
  const Json& claims = status.at("claims");
  return claims.empty() ? "base state" : "claim at " + claim_in_words(claims.front());
}

std::string headline(const Json& status) {
  return fmt::format("{}: {}{}", shown(status, "device"), state_of(status),
                     status.value("online", true) ? "" : " (offline)");
}

void print_led(const Json& status) {
  say(headline(status));
  std::vector<Row> rows;
  for (const Json& claim : status.at("claims")) {
    rows.push_back({rows.empty() ? "*" : "", "claim " + shown(claim, "id"), state_of(claim),
                    claim_in_words(claim)});
  }
  rows.push_back({rows.empty() ? "*" : "", "base", state_of(status.at("base"))});
  say_table(rows);
  if (status.contains("members")) say("   members: " + joined(status["members"]));
}

void warn_of_override(const Json& status) {
  warn(fmt::format("overridden for now: '{}' shows {}, by a {}", shown(status, "device"),
                   state_of(status), status.at("claims").empty() ? "claim" : reason_for(status)));
}

std::chrono::milliseconds step_time_from(const std::string& text, const std::string& what) {
  const auto time = read_duration(text, what);
  if (time >= shortest_led_step && time <= longest_led_step) return time;
  throw UsageError(fmt::format("{} must be from {} ms to {} h, not '{}'", what,
                               shortest_led_step.count(), longest_led_step.count(), text));
}

LedColor color_from(const std::string& text) {
  try {
    return parse_color(text);
  } catch (const Error& error) {
    throw UsageError(error.what());
  }
}

/// A name, or steps such as "255:100ms:red 0:900ms".
ColoredState pattern_from(const Words& words) {
  if (words.empty()) throw UsageError("the pattern is missing");
  if (words.size() == 1 && words[0].find(':') == std::string::npos) {
    return LedState::named(words[0]);
  }
  ColoredState state = LedState::named("");
  for (const std::string& word : words) {
    const auto colon = word.find(':');
    if (colon == std::string::npos) {
      throw UsageError("a step is BRIGHTNESS:TIME, such as 255:100ms, not '" + word + "'");
    }
    const auto level = read_integer(word.substr(0, colon), "a step's brightness", 0, 255);
    std::string length = word.substr(colon + 1);
    if (const auto second = length.find(':'); second != std::string::npos) {
      state.step_colors[state.steps.size()] = color_from(length.substr(second + 1));
      length.resize(second);
    }
    state.steps.push_back(
        {static_cast<std::uint8_t>(level), step_time_from(length, "a step's length")});
  }
  return state;
}

ColoredState plain_state(const Words& words) {
  const std::string first = lower_case(words.front());
  if (first == "pattern") return pattern_from({words.begin() + 1, words.end()});
  if (first != "on" && first != "off" && first != "blink" && first != "kernel")
    return pattern_from(words);
  if (words.size() > 1) {
    throw UsageError("unexpected argument '" + words[1] + "'; a command to run goes after --");
  }
  if (first == "kernel") return LedState::kernel();
  if (first == "blink") return LedState::blink();
  return first == "on" ? LedState::on() : LedState::off();
}

ColoredState state_from(const Invocation& in, const Words& words) {
  ColoredState state = plain_state(words);
  if (in.has("--color")) state.color = color_from(in.text("--color"));
  if ((in.has("--on") || in.has("--off")) && state.mode != Mode::blink) {
    throw UsageError("--on and --off go with blink");
  }
  if (in.has("--repeat") && state.steps.empty()) throw UsageError("--repeat goes with steps");
  state.brightness = static_cast<std::uint8_t>(in.integer("--brightness", 0, 255).value_or(255));
  if (in.has("--on")) state.on_time = step_time_from(in.text("--on"), "--on");
  state.off_time = in.has("--off") ? step_time_from(in.text("--off"), "--off") : state.on_time;
  state.repeat = static_cast<std::uint32_t>(in.integer("--repeat", 0, 1'000'000).value_or(0));
  return state;
}

int priority_from(const Invocation& in) {
  return static_cast<int>(in.integer("--priority", 0, 1000).value_or(0));
}

int show(Invocation& in, const Words& words) {
  Json params = json_tree(state_from(in, words));
  params["device"] = in.text("NAME");
  const auto duration = in.duration("--duration");
  if (duration) {
    params["duration_ms"] = duration->count();
    params["priority"] = priority_from(in);
    if (in.has("--key")) params["key"] = in.text("--key");
  } else if (in.has("--priority") || in.has("--key")) {
    throw UsageError("a claim would end with this command: add --duration, or use 'ledctl hold'");
  }
  const Json status = duration ? in.call<api::ClaimLed>(params) : in.call<api::SetLed>(params);
  if (status.value("overridden", false) && !in.json()) warn_of_override(status);
  return in.report(status, nullptr);
}

int pattern(Invocation& in) {
  Words words = in.words("PATTERN");
  words.insert(words.begin(), "pattern");
  return show(in, words);
}

int toggle(Invocation& in) {
  const bool is_off = in.client().led(in.text("NAME")).get().base.mode == Mode::off;
  return show(in, {is_off ? "on" : "off"});
}

LedLook look_of(const ColoredState& state) {
  LedLook look(state, state.color);
  for (const auto& [step, color] : state.step_colors) look = look.with_step_color(step, color);
  return look;
}

int hold(Invocation& in) {
  const LedLook look = look_of(state_from(in, in.words("STATE")));
  const int priority = priority_from(in);
  const Claim claim = in.lasting_client().led(in.text("NAME")).claim_look(look, priority);
  if (in.has("--")) return run_child(in.raw_words("--"), in.client());
  while (claim.active()) in.client().dispatch(forever);
  return exit_failed;
}

int get_led(Invocation& in) { return in.report(in.call<api::GetLed>(named_device(in)), print_led); }

int list_leds(Invocation& in) {
  const Json statuses = in.statuses(api::GetLed::info);
  return in.report(statuses, {"NAME", "SHOWS", "WHY"}, [](const Json& status) -> Row {
    return {shown(status, "device"), state_of(status),
            status.value("online", true) ? reason_for(status) : availability(status)};
  });
}

int release(Invocation& in) {
  Json params = named_device(in);
  params["claim"] = *in.integer("CLAIM");
  return in.report(in.call<api::ReleaseLed>(params), nullptr);
}

void print_change(const Invocation& in, const Event& event) {
  if (in.json()) return say_event_json(event);
  const Json params = parse_json(event.json, limits::reply_depth);
  if (event.name == api::led_changed.name) {
    say(fmt::format("{} {} ({})", clock_time(), headline(params), reason_for(params)));
  } else if (event.name == api::device_state.name) {
    say(fmt::format("{} {} is {}", clock_time(), event.device, availability(params)));
  }
}

// Changes say nothing of how things stand, so that is printed at the start and after an outage.
void print_present(Invocation& in) {
  for (const std::string& name : in.has("NAME") ? in.words("NAME") : in.device_names("led")) {
    print_change(in, {std::string(api::led_changed.name), name,
                      dump_json(in.call<api::GetLed>({{"device", name}}))});
  }
}

int watch_leds(Invocation& in) {
  EventFilter filter{in.text("NAME"), {std::string(api::led_changed.name)}};
  // Without a name, this event would come from every kind of device.
  if (in.has("NAME")) filter.events.emplace_back(api::device_state.name);
  const Subscription changes =
      in.lasting_client().subscribe(filter, [&in](const Event& event) { print_change(in, event); });
  print_present(in);
  in.on_notice = [&](const Notice& notice) {
    try {
      if (notice.kind == Notice::Kind::reconnected && changes.active()) print_present(in);
    } catch (const Error& error) {
      warn(error.what());
    }
  };
  return in.follow(changes);
}

DeviceSummary summarise_led(const Json& device) {
  const Json& status = device.at(api::GetLed::info.name);
  DeviceSummary summary{state_of(status)};
  summarise_claims(status.at("claims"), summary);
  return summary;
}

std::vector<Command> led_commands() {
  const Option brightness{"--brightness", "N", "While lit, from 0 to 255; 255 unless given."};
  const Option color{"--color", "COLOR",
                     "A name such as red, or '#rrggbb'; the LED's own unless given."};
  const Option key{"--key", "KEY", "With --duration: replace your earlier claim with this key."};
  const Option lit{"--on", "TIME", "A blink's time lit; 500ms unless given."};
  const Option dark{"--off", "TIME", "A blink's time dark; as --on unless given."};
  const Option repeat{"--repeat", "N", "Play the steps this often; forever unless given."};
  const Option duration{"--duration", "TIME",
                        "Make a claim for this long, and leave the base state."};
  const Option priority{"--priority", "N",
                        "The claim's, from 0 to 1000; 0 unless given. The highest shows."};
  const std::string states =
      "STATE is on, off, blink, kernel, a pattern's name, or steps as for pattern.";
  const std::string stays =
      "This sets the base state, which stays, and shows whenever no program has a claim.";
  return {
      {"list", "", "List the LEDs and what they show.", list_leds, {"ledctl list"}},
      {"get",
       "NAME",
       "Tell what an LED shows, and why.",
       get_led,
       {"ledctl get status"},
       {},
       "It lists the claims and the base state. A star marks what wins."},
      {"on",
       "NAME",
       "Turn an LED on.",
       [](Invocation& in) { return show(in, {"on"}); },
       {"ledctl on status", "ledctl on alarm --color red --duration 60s --key watchdog"},
       {brightness, color, duration, priority, key},
       stays},
      {"off",
       "NAME",
       "Turn an LED off.",
       [](Invocation& in) { return show(in, {"off"}); },
       {"ledctl off status", "ledctl off panel --duration 8h --priority 100"},
       {duration, priority, key},
       stays},
      {"toggle",
       "NAME",
       "Turn an LED on if its base state is off, and else off.",
       toggle,
       {"ledctl toggle status"},
       {brightness, color}},
      {"blink",
       "NAME",
       "Make an LED blink.",
       [](Invocation& in) { return show(in, {"blink"}); },
       {"ledctl blink status", "ledctl blink status --on 100ms --off 900ms --duration 5s"},
       {lit, dark, brightness, color, duration, priority, key},
       stays},
      {"pattern",
       "NAME PATTERN...",
       "Play a pattern.",
       pattern,
       {"ledctl pattern status heartbeat", "ledctl pattern alarm 255:50ms:red 0:950ms --repeat 3"},
       {repeat, brightness, color, duration, priority, key},
       "PATTERN is heartbeat, sos, a name from the config, or steps of BRIGHTNESS:TIME[:COLOR]. " +
           stays},
      {"set",
       "NAME STATE...",
       "Show any state.",
       [](Invocation& in) { return show(in, in.words("STATE")); },
       {"ledctl set status on --brightness 64", "ledctl set alarm sos --duration 1m"},
       {lit, dark, repeat, brightness, color, duration, priority, key},
       states + ' ' + stays},
      {"hold",
       "NAME STATE... [-- COMMAND...]",
       "Hold a claim while a command runs.",
       hold,
       {"ledctl hold status blink --priority 50 -- sleep 3"},
       {priority, lit, dark, repeat, brightness, color},
       "Afterwards the LED shows what it would have shown without it. " + states +
           " The exit status is the command's. Without one, it holds until interrupted."},
      {"release",
       "NAME CLAIM",
       "End one of your claims early.",
       release,
       {"ledctl release status 3"},
       {},
       "CLAIM is the number that get shows."},
      {"watch",
       "[NAME]",
       "Print what shows now, and then each change.",
       watch_leds,
       {"ledctl watch status"},
       {},
       "Without NAME it watches every LED. It runs until interrupted."}};
}

}  // namespace

const Group& led_group() {
  static const DeviceView view{.methods = {api::GetLed::info.name},
                               .events = {api::led_changed.name},
                               .rates = {{"changes_total", "changes"}},
                               .errors = {{"state_file_failures_total", "failed saves"}},
                               .summarise = summarise_led};
  static const Group group{"led",
                           "ledctl",
                           "Set, claim and inspect LEDs.",
                           led_commands(),
                           {"ledctl on status", "ledctl blink status --on 100ms --duration 5s",
                            "ledctl pattern status 255:50ms 0:950ms",
                            "ledctl hold status blink --priority 50 -- apt-get upgrade"},
                           {},
                           &view};
  return group;
}

}  // namespace hwd::cli
