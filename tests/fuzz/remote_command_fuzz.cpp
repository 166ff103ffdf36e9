// The bridge's reader of commands that come over MQTT.
#include "bridge/codec/remote_command.hpp"
#include "protocol/core/fields.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace hwd;
using namespace hwd::bridge;
using fuzz::require;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input = fuzz::as_text(data, size);
  const Topics topics{"hwd/b"};
  if (may_take_replies(input)) {
    require(input != topics.rpc() && !topics.device_in(input, "set"), "a reply is no command");
  }
  for (const std::string& topic : {topics.rpc(), topics.set("lamp")}) {
    RemoteCommand command;
    try {
      command.read(topics, topic, input);
    } catch (const Error&) {
      continue;
    }
    command.spell_out(R"({"value":true})", R"({"value":false})");
    command.set_param("tag", "t");
    require(command.has_param("tag"), "a parameter can be added");
    require(command.id.empty() || JsonDocument(command.id).root().size == 0, "an id is a scalar");
    require(topic == topics.rpc() || command.device == "lamp", "the topic names the device");
    const JsonDocument params(command.params);
    std::size_t devices = 0;
    for (const JsonValue& member : params.root()) devices += member.key == "device";
    require(devices == 1 && params.root().find("device")->text == command.device,
            "hwd reads the device that was checked");
  }
  return 0;
}
