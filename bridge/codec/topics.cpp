#include "bridge/codec/topics.hpp"

#include "protocol/core/text.hpp"

namespace hwd::bridge {
namespace {

/// Takes the last level off `topic`.
std::string_view pop_level(std::string_view& topic) {
  const std::size_t slash = topic.rfind('/');
  const std::string_view level = topic.substr(slash + 1);
  topic = topic.substr(0, slash == topic.npos ? 0 : slash);
  return level;
}

}  // namespace

std::optional<std::string> Topics::device_in(std::string_view topic, std::string_view leaf) const {
  if (pop_level(topic) != leaf) return std::nullopt;
  const std::string_view device = pop_level(topic);
  return topic == prefix ? std::optional<std::string>(device) : std::nullopt;
}

bool is_plain_topic(std::string_view topic) {
  return !topic.empty() && topic.size() <= 1024 && !topic.starts_with('$') &&
         topic.find_first_of("+#") == topic.npos && printable(topic) == topic;
}

bool may_take_replies(std::string_view topic) {
  if (!is_plain_topic(topic)) return false;
  const std::string_view last = pop_level(topic);
  return last != "set" && last != "rpc" && last != "state" && last != "status" &&
         pop_level(topic) != "event";
}

}  // namespace hwd::bridge
