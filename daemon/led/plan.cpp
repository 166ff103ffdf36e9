#include "daemon/led/plan.hpp"

#include <algorithm>

#include "daemon/led/group.hpp"
#include "daemon/led/single_led.hpp"
#include "protocol/core/json.hpp"
#include "protocol/core/text.hpp"
#include "protocol/led/api.hpp"

namespace hwd::daemon {
namespace {

constexpr std::pair<const char*, ColorPart> color_keys[] = {
    {"red", &LedColor::red}, {"green", &LedColor::green}, {"blue", &LedColor::blue}};

/// A vendor's driver may have keys of these names.
bool is_joined(const Json& table) {
  if (!table.is_object() || table.contains("members")) return false;
  if (table.contains("driver") && table["driver"] != "group") return false;
  return std::ranges::any_of(color_keys, [&table](const auto& key) {
    return table.contains(key.first) && table[key.first].is_string();
  });
}

void plan_group(Section& section, Planner& planner) {
  DevicePlan& plan = planner.plan();
  plan.driver = section.choice("driver", {"group"}).value_or("group");
  std::vector<Used<SingleLed>> members;
  const auto add_member = [&](const std::string& key, const std::string& name) {
    if (std::ranges::count(plan.uses, name) > 0) {
      section.fail(key, fmt::format("'{}' is listed twice", excerpt(name)));
    }
    members.push_back(planner.use<SingleLed>(section, key, name,
                                             {"led", "LED", "is a group; list its LEDs instead"}));
  };
  if (const auto names = section.list("members")) {
    for (const std::string& name : *names) add_member("members", name);
  } else {
    for (const auto& [key, part] : color_keys) {
      if (const auto name = section.text(key)) add_member(key, *name);
    }
  }
  section.refuse_unknown_keys();
  if (members.empty()) section.fail("members", "a group needs at least one LED");
  plan.create = [name = plan.name, members](Context& context) {
    return std::make_unique<LedGroup>(context, name, members);
  };
}

ColorPart part_of(const Section& section, const Json& leds) {
  ColorPart found = nullptr;
  for (const auto& led : leds.items()) {
    if (!is_joined(led.value())) continue;
    for (const auto& [key, part] : color_keys) {
      if (!led.value().contains(key) || led.value()[key] != section.name()) continue;
      if (found && found != part) {
        section.fail(
            "", fmt::format("it is the {} of '{}', and another colour already", key, led.key()));
      }
      found = part;
    }
  }
  return found;
}

ColoredState read_default(Section& section, const Patterns& patterns) {
  Json given = section.value("default", Schema());
  if (given.is_null()) return LedState::off();
  if (given.is_boolean()) given = given.get<bool>() ? "on" : "off";
  return section.blaming("default", [&] {
    if (!given.is_object()) {
      std::vector<std::string> words{"on", "off", "blink", "kernel"};
      for (const auto& [name, pattern] : patterns) words.push_back(name);
      const std::string word = checked(given, Schema::choice(words), "default");
      if (patterns.contains(word)) return with_steps(LedState::named(word), patterns);
      given = {{"state", word}};
    }
    return with_steps(from_tree<api::WantedLedState>(given, Reading::strict).state, patterns);
  });
}

void plan_single_led(Section& section, Planner& planner, const Json& leds,
                     const std::shared_ptr<const Patterns>& patterns) {
  section.allow("members");
  LedConfig config{.patterns = patterns,
                   .initial = read_default(section, *patterns),
                   .part = part_of(section, leds),
                   .persist = section.boolean("persist").value_or(true)};
  const auto on_exit = section.choice("on_exit", {"keep", "on", "off"}).value_or("keep");
  if (on_exit != "keep") config.on_exit = on_exit == "on" ? 255 : 0;

  DevicePlan& plan = planner.plan();
  plan.driver = planner.choose_driver(section, "");
  config.driver = planner.driver(section, "led", plan.driver);
  section.blaming("default", [&config] { require_showable(config.initial, config.driver); });
  plan.scopes.push_back(config.scope());
  planner.make<SingleLed>(config, {"default", "on_exit"});
  planner.offer<SingleLed>();
}

Kind::Planning begin_leds(Section& root) {
  return [patterns = std::make_shared<const Patterns>(read_patterns(root)), &root](
             Section& section, Planner& planner) {
    const Json& leds = root.values()["led"];
    if (section.has("members") || is_joined(section.values())) return plan_group(section, planner);
    plan_single_led(section, planner, leds, patterns);
  };
}

}  // namespace

Kind led_kind() { return {&api::led(), begin_leds}; }

}  // namespace hwd::daemon
