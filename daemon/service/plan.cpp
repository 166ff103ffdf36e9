#include "daemon/service/plan.hpp"

#include <list>
#include <mutex>

#include "daemon/drivers/declared_fields.hpp"
#include "daemon/service/service.hpp"
#include "protocol/core/text.hpp"

namespace hwd::daemon {
namespace {

Right declared_right(std::uint32_t right) {
  return right == HWD_RIGHT_READ    ? Right::read
         : right == HWD_RIGHT_WRITE ? Right::write
                                    : Right::admin;
}

/// A module's interface, and the names that it refers to.
struct DeclaredInterface : api::Interface {
  DeclaredInterface(const std::string& its_kind, const hwd_service_ops* service)
      : Interface{its_kind} {
    const auto full_name = [this](const char* name) {
      return std::string_view(names.emplace_back(kind + '.' + name));
    };
    const auto on_device = [](const hwd_field* list) {
      Fields fields = api::fields_for<Nothing, true>();
      std::ranges::copy(declared_fields(list), std::back_inserter(fields));
      return fields;
    };
    for (const hwd_method* method = service ? service->methods : nullptr; method && method->name;
         ++method) {
      methods.push_back({{full_name(method->name), declared_right(method->right),
                          method->summary ? method->summary : ""},
                         std::bind_front(on_device, method->params),
                         std::bind_front(declared_fields, method->result)});
    }
    for (const hwd_event* event = service ? service->events : nullptr; event && event->name;
         ++event) {
      events.push_back({full_name(event->name), event->summary ? event->summary : "",
                        std::bind_front(on_device, event->fields)});
    }
  }

  std::list<std::string> names;
};

/// All devices of a module share one interface, which like the module is never freed.
const api::Interface& interface_of(const std::string& kind, const hwd_module* module) {
  static std::mutex mutex;
  static auto* const known =
      new std::map<std::pair<std::string, const hwd_module*>, DeclaredInterface>;
  const std::lock_guard lock(mutex);
  return known->try_emplace({kind, module}, kind, module ? module->service : nullptr).first->second;
}

void check_kind(const Section& section, const Planner& planner, const std::string& kind) {
  if (kind == "hwd" || kind == "rpc" || kind == "device" || kind.find('.') != kind.npos) {
    section.fail("", fmt::format("'{}' cannot be a kind of device", kind));
  }
  if (!planner.drivers_of(kind).empty()) return;
  std::vector<std::string> usual{"register", "pattern"};
  for (const Kind& built_in : kinds()) {
    if (built_in.interface) usual.push_back(built_in.interface->kind);
  }
  const std::string hint = did_you_mean(kind, usual);
  if (hint.empty() && section.has("driver")) return;
  section.fail("", fmt::format("no module serves the kind '{}'{}", kind, hint));
}

void plan_service(Section& section, Planner& planner) {
  DevicePlan& plan = planner.plan();
  check_kind(section, planner, plan.kind);
  const std::chrono::milliseconds call_limit(
      section.integer("timeout_ms", 10, 600'000).value_or(5000));
  plan.driver = planner.choose_driver(section, plan.kind == "register" ? "file" : "");
  const DriverConfig driver = planner.driver(section, plan.kind, plan.driver);
  const api::Interface& interface = interface_of(plan.kind, driver.module.info);
  plan.interface = &interface;
  plan.create = [&interface, driver, call_limit](Context& context) {
    return std::make_unique<ServiceDevice>(context, interface, driver, call_limit);
  };
}

}  // namespace

Kind service_kind() {
  return {.begin = [](Section&) -> Kind::Planning { return plan_service; }};
}

}  // namespace hwd::daemon
