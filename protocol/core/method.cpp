#include "protocol/core/method.hpp"

#include "protocol/core/json.hpp"

namespace hwd::api {
namespace {

Json describe_role(const MethodRole& role) {
  Json described{{"name", to_string(role.name)}};
  if (!role.on.empty()) described["on"] = parse_json(role.on);
  if (!role.off.empty()) described["off"] = parse_json(role.off);
  if (!role.if_given.empty()) described["if_given"] = role.if_given;
  return described;
}

Json describe_role(const EventRole& role) {
  Json described{{"name", to_string(role.name)}};
  if (!role.listed_by.empty()) described["listed_by"] = role.listed_by;
  if (!role.list.empty()) described["list"] = role.list;
  return described;
}

Json describe_method(const MethodDescription& method) {
  Json params = Json::array();
  for (const Field& field : method.params()) {
    params.push_back({{"name", field.name},
                      {"summary", field.summary},
                      {"required", field.required},
                      {"schema", to_json_schema(field.schema)}});
  }
  return {
      {"name", method.name},
      {"summary", method.summary},
      {"paramStructure", "by-name"},
      {"params", std::move(params)},
      {"result", {{"name", "result"}, {"schema", to_json_schema(Schema::object(method.result()))}}},
      {"x-right", to_string(method.right)},
      {"x-role", describe_role(method.role)}};
}

}  // namespace

const MethodDescription* Interface::find(std::string_view method) const {
  const auto found = std::ranges::find(methods, method, &MethodInfo::name);
  return found == methods.end() ? nullptr : &*found;
}

JsonText openrpc_document(const std::vector<const Interface*>& interfaces,
                          std::string_view version) {
  Json methods = Json::array();
  Json events = Json::array();
  for (const Interface* interface : interfaces) {
    for (const MethodDescription& method : interface->methods)
      methods.push_back(describe_method(method));
    for (const EventDescription& event : interface->events) {
      events.push_back({{"name", event.name},
                        {"summary", event.summary},
                        {"schema", to_json_schema(Schema::object(event.params()))},
                        {"x-role", describe_role(event.role)}});
    }
  }
  return {dump_json({{"openrpc", "1.3.2"},
                     {"info", {{"title", "hwd"}, {"version", version}}},
                     {"methods", std::move(methods)},
                     {"x-events", std::move(events)}})};
}

}  // namespace hwd::api
