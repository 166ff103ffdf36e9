#include "daemon/serial/turn.hpp"

namespace hwd::daemon {
namespace {

struct FailedTransaction {
  std::optional<ShownBytes> so_far;
  bool was_sent = false;

  void fields(FieldList& f) {
    if (so_far) so_far->fields(f);
    f.optional("sent", was_sent, "The request went out, so the device may have acted on it.");
  }
};

}  // namespace

Error TurnEnd::explained(const PayloadFormat& format) const {
  const bool is_timeout = error->name() == errors::timeout;
  if (!is_timeout && (!was_sent || !error->details().empty())) return *error;
  FailedTransaction details{.was_sent = was_sent};
  if (is_timeout) details.so_far = {std::string(reply), format};
  const std::string remark = is_timeout ? "" : "; the request had been sent";
  return {error->name(), error->what() + remark, json_text(details)};
}

std::pair<std::size_t, std::chrono::milliseconds> next_piece(std::string_view bytes,
                                                             const api::Pacing& pacing) {
  const auto per_char = pacing.char_delay.value_or(std::chrono::milliseconds(0));
  const auto per_line = pacing.line_delay.value_or(std::chrono::milliseconds(0));
  if (per_char.count() == 0 && per_line.count() == 0) return {bytes.size(), {}};
  for (std::size_t size = 1; size <= bytes.size(); ++size) {
    const char last = bytes[size - 1];
    const bool ends_line = last == '\n' || (last == '\r' && !bytes.substr(size).starts_with('\n'));
    if (ends_line) return {size, std::max(per_char, per_line)};
    if (per_char.count() > 0) return {size, per_char};
  }
  return {bytes.size(), {}};
}

}  // namespace hwd::daemon
