#include "cli/core/device_view.hpp"
#include "cli/core/invocation.hpp"
#include "protocol/register/api.hpp"

namespace hwd::cli {
namespace {

void print_value(const Json& result) { say(shown(result, "value")); }

int register_get(Invocation& in) {
  return in.report(in.call<api::GetRegister>(named_device(in)), print_value);
}

int register_set(Invocation& in) {
  Json params = named_device(in);
  // The module knows whether it holds a number, so text such as 007 is not turned into one here.
  params["value"] = in.text("VALUE");
  return in.report(in.call<api::SetRegister>(params), nullptr);
}

int register_watch(Invocation& in) {
  const EventFilter filter{in.text("NAME"), {std::string(api::register_changed.name)}};
  return in.follow(in.lasting_client().subscribe(filter, [&in](const Event& event) {
    if (in.json()) return say_event_json(event);
    if (event.name == api::register_changed.name)
      print_value(parse_json(event.json, limits::reply_depth));
  }));
}

DeviceSummary summarise_register(const Json& device) {
  // The hardware may change it, and no event tells of that.
  return {.state = shown(device.at(api::GetRegister::info.name), "value"), .needs_ticks = true};
}

}  // namespace

const Group& register_group() {
  static const DeviceView view{.methods = {api::GetRegister::info.name},
                               .errors = {{"failures_total", "failed calls"}},
                               .summarise = summarise_register};
  static const Group group{
      "register",
      "",
      "Read and write one-value devices, such as sysfs attributes.",
      {{"get", "NAME", "Print the value.", register_get, {"hwctl register get fan"}},
       {"set", "NAME VALUE", "Change the value.", register_set, {"hwctl register set fan 128"}},
       {"watch",
        "NAME",
        "Print each new value.",
        register_watch,
        {"hwctl register watch fan"},
        {},
        "hwd does not poll, so it finds a new value only when some program sets or gets it."}},
      {"hwctl register set fan 128", "hwctl register get fan"},
      {},
      &view};
  return group;
}

}  // namespace hwd::cli
