#include "bridge/codec/remote_command.hpp"

#include <fmt/format.h>

#include "protocol/core/rpc.hpp"
#include "protocol/core/text.hpp"

namespace hwd::bridge {
namespace {

using Type = JsonValue::Type;

constexpr std::size_t longest_command = 64 << 10;
constexpr std::size_t longest_id = 128;

[[noreturn]] void refuse_request(const std::string& why) {
  throw Error(errors::invalid_request, why);
}

/// Null stands for a member that is not given.
const JsonValue* given(const JsonValue& object, std::string_view name) {
  const JsonValue* const value = object.find(name);
  return value && !value->is(Type::null) ? value : nullptr;
}

std::string required_string(const JsonValue& object, std::string_view name) {
  const JsonValue* const value = given(object, name);
  if (!value || !value->is(Type::string) || value->text.empty()) {
    refuse_request(fmt::format("'{}' must be given, as a string", name));
  }
  return std::string(value->text);
}

void read_id_and_expiry(const JsonValue& object, RemoteCommand& command) {
  if (const JsonValue* const id = given(object, "id")) {
    if ((!id->is(Type::string) && !id->is(Type::number)) || id->text.size() > longest_id) {
      refuse_request(
          fmt::format("'id' must be a number or a string of up to {} bytes", longest_id));
    }
    command.id = json_text(from_json<JsonText>(*id));
  }
  if (const JsonValue* const expiry = given(object, "expires_at")) {
    command.expires_at = parse_time(expiry->text);
    if (!command.expires_at) refuse_request("'expires_at' must be like 2030-01-31T12:00:00Z");
  }
}

// The device is written afresh, so that the one that is checked is the one that hwd reads.
std::string params_for(const std::string& device, const JsonValue& object, bool has_envelope) {
  std::string params;
  JsonWriter out(params);
  out.begin_object().key("device").string(device);
  for (const JsonValue& member : object) {
    if (member.key == "device" && member.text != device) {
      refuse_request(fmt::format("it is for '{}', but names another device", excerpt(device)));
    }
    const bool is_envelope = has_envelope && (member.key == "id" || member.key == "expires_at");
    if (member.key != "device" && !is_envelope) out.copy_member(member);
  }
  out.end_object().finish();
  return params;
}

void read_request(const JsonValue& request, RemoteCommand& command) {
  static const std::vector<std::string> known{"jsonrpc", "id", "method", "params", "expires_at"};
  for (const JsonValue& member : request) {
    if (std::ranges::count(known, member.key)) continue;
    refuse_request(fmt::format("a request has no '{}'{}", excerpt(member.key),
                               did_you_mean(member.key, known)));
  }
  command.method = required_string(request, "method");
  const JsonValue* const params = given(request, "params");
  if (!params || !params->find("device")) {
    throw Error(errors::denied, "only a device's methods can be called: give 'params.device'");
  }
  command.device = required_string(*params, "device");
  command.params = params_for(command.device, *params, false);
}

/// Dashboards send a boolean, a number or a word, bare or as a JSON string.
std::optional<bool> switch_in(std::string_view payload) {
  std::string word = lower_case(trimmed(payload));
  if (word.size() > 2 && word.starts_with('"') && word.ends_with('"')) {
    word = word.substr(1, word.size() - 2);
  }
  if (word == "on" || word == "true" || word == "1") return true;
  if (word == "off" || word == "false" || word == "0") return false;
  return std::nullopt;
}

}  // namespace

void RemoteCommand::read(const Topics& topics, std::string_view topic, std::string_view payload) {
  const auto set_device = topics.device_in(topic, "set");
  device = set_device.value_or("");
  if (payload.size() > longest_command) {
    throw limit_error(fmt::format("a command may have {} bytes", longest_command), longest_command);
  }
  if (set_device && payload.find('{') == payload.npos) {
    const std::optional<bool> is_on = switch_in(payload);
    switches_on = is_on == true;
    if (is_on) return;
    throw Error(errors::invalid_params,
                fmt::format("'{}' is not on, off or a JSON object", excerpt(payload)));
  }
  const JsonDocument document(payload);
  const JsonValue& root = document.root();
  if (!root.is(Type::object)) refuse_request("a command is one JSON object");
  read_id_and_expiry(root, *this);
  if (!set_device) return read_request(root, *this);
  params = params_for(device, root, true);
}

void RemoteCommand::spell_out(std::string_view on_params, std::string_view off_params) {
  if (!params.empty()) return;
  if (on_params.empty()) {
    throw Error(errors::invalid_params,
                fmt::format("on and off are for LEDs and outputs: give {}'s parameters", method));
  }
  params = params_for(device, JsonDocument(switches_on ? on_params : off_params).root(), false);
}

bool RemoteCommand::has_param(std::string_view name) const {
  return given(JsonDocument(params).root(), name) != nullptr;
}

void RemoteCommand::set_param(std::string_view name, std::string_view text) {
  const std::string before = std::exchange(params, {});
  const JsonDocument document(before);
  JsonWriter out(params);
  out.begin_object();
  for (const JsonValue& member : document.root()) {
    if (member.key != name) out.copy_member(member);
  }
  out.key(name).string(text).end_object().finish();
}

}  // namespace hwd::bridge
