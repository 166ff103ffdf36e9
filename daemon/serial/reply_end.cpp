#include "daemon/serial/reply_end.hpp"

#include <algorithm>

namespace hwd::daemon {

std::optional<std::size_t> ReplyEnding::find(std::string_view received, std::size_t searched,
                                             bool is_silent) const {
  std::size_t end = length && received.size() >= *length ? *length : received.npos;
  for (const std::string& ending : until) {
    const std::size_t found =
        received.find(ending, searched - std::min(searched, ending.size() - 1));
    if (found != received.npos) end = std::min(end, found + ending.size());
  }
  if (end != received.npos) return end;
  return is_silent ? std::optional(received.size()) : std::nullopt;
}

}  // namespace hwd::daemon
