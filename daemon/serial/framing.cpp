#include "daemon/serial/framing.hpp"

#include "protocol/core/json.hpp"

namespace hwd::daemon {
namespace {

using std::chrono::milliseconds;

constexpr std::size_t longest_ending = 64;

std::vector<std::string> read_endings(Section& table, const std::string& key) {
  const auto endings = table.list(key).value_or(std::vector<std::string>());
  for (const std::string& ending : endings) {
    if (ending.empty() || ending.size() > longest_ending) {
      table.fail(key, fmt::format("each of '{}' must have 1 to {} bytes", key, longest_ending));
    }
    if (ending.find("\\r") != ending.npos || ending.find("\\n") != ending.npos) {
      table.fail(
          key, fmt::format(R"('{}' holds a backslash: \r and \n work only in double quotes)", key));
    }
  }
  return endings;
}

Framing framing_of(const std::string& protocol) {
  if (protocol != "at") return {};
  return {.request_until = {"\r", {at::ctrl_z}, {at::escape}},
          .reply_end = {.is_at = true},
          .timeout = std::chrono::seconds(30)};
}

std::vector<std::string> read_unsolicited(Section& table) {
  const std::vector<std::string> codes = read_endings(table, "unsolicited");
  for (const std::string& code : codes) {
    if (code.find_first_of("\r\n") != code.npos)
      table.fail("unsolicited", "each of 'unsolicited' is the start of a line, without CR or LF");
    if (at::verbose_result(code) == at::Result::final)
      table.fail("unsolicited", fmt::format("'{}' ends a reply, and cannot be unsolicited", code));
  }
  return codes;
}

}  // namespace

std::size_t Framing::most_requests_in(std::string_view bytes) const {
  constexpr std::size_t smallest_modbus_request = 4;
  std::size_t count = is_modbus() ? bytes.size() / smallest_modbus_request : 0;
  for (const std::string& ending : request_until)
    count += static_cast<std::size_t>(std::ranges::count(bytes, ending.back()));
  return count;
}

bool Framing::is_request(std::string_view bytes) const {
  if (is_modbus()) return modbus::is_frame(bytes);
  return std::ranges::any_of(request_until, [bytes](const std::string& ending) {
    return bytes.find(ending) != bytes.npos;
  });
}

std::optional<Framing> read_framing(Section& port) {
  const std::vector<std::string> protocols{"modbus-rtu", "at"};
  if (!port.has("framing") || !port.values()["framing"].is_object()) {
    const auto protocol = port.choice("framing", protocols);
    return protocol ? std::optional(framing_of(*protocol)) : std::nullopt;
  }
  Section table = *port.table("framing");
  const auto protocol = table.choice("protocol", protocols);
  Framing framing = framing_of(protocol.value_or(""));
  if (const auto timeout = table.integer("timeout_ms", 1, 3'600'000))
    framing.timeout = milliseconds(*timeout);
  if (framing.is_at()) {
    framing.unsolicited = read_unsolicited(table);
    table.refuse_unknown_keys();
    return framing;
  }
  if (protocol) {
    framing.turnaround = milliseconds(table.integer("turnaround_ms", 0, 10'000).value_or(100));
    framing.backs_off = table.boolean("back_off").value_or(true);
    if (table.boolean("check_size") == false) framing.size_check = modbus::SizeCheck::lenient;
    table.refuse_unknown_keys();
    return framing;
  }
  framing.request_until = read_endings(table, "request_until");
  framing.reply_end = {.until = read_endings(table, "until")};
  if (const auto idle = table.integer("idle_ms", 1, 3'600'000))
    framing.reply_end.idle = milliseconds(*idle);
  table.refuse_unknown_keys();
  if (framing.request_until.empty()) {
    table.fail(
        "",
        R"(say what ends a request, as in request_until = "\r", or give protocol = "modbus-rtu" or "at")");
  }
  if (framing.reply_end.until.empty() && !framing.reply_end.idle)
    table.fail("", "say what ends a reply: give 'until' or 'idle_ms'");
  return framing;
}

std::vector<std::string> RequestFramer::feed(std::string_view bytes) {
  if (endings_.empty()) return modbus_.feed(bytes);
  std::vector<std::string> requests;
  while (!bytes.empty()) {
    line_ += bytes.front();
    bytes.remove_prefix(1);
    const auto has_ended = [this](const std::string& ending) { return line_.ends_with(ending); };
    if (std::ranges::any_of(endings_, has_ended) || (is_at_ && at::is_repeat(line_))) {
      // Programs end a command with CR LF where CR would do.
      if (line_.ends_with('\r') && bytes.starts_with('\n')) {
        line_ += '\n';
        bytes.remove_prefix(1);
      }
      is_skipping_ ? give_up() : requests.push_back(std::exchange(line_, {}));
    } else if (line_.size() >= longest_line) {
      is_skipping_ = true;
      garbage_ += line_.size() - longest_ending;
      line_.erase(0, line_.size() - longest_ending);
    }
  }
  return requests;
}

void RequestFramer::give_up() {
  modbus_.give_up();
  garbage_ += std::exchange(line_, {}).size();
  is_skipping_ = false;
}

std::size_t RequestFramer::take_garbage() {
  return std::exchange(garbage_, 0) + modbus_.take_garbage();
}

std::vector<std::string> OutgoingRequests::cut(std::string_view bytes) {
  if (rules_.is_modbus() && modbus::is_frame(bytes)) {
    framer_->give_up();
    return {std::string(bytes)};
  }
  std::vector<std::string> requests = framer_->feed(bytes);
  if (auto last = framer_->pause()) requests.push_back(std::move(*last));
  return requests;
}

Asking OutgoingRequests::next(const Turn& turn) {
  const std::optional<Expectation>& wish = turn.expectation;
  if (turn.bytes.empty() || (!framer_ && !wish) || rules_.is_at()) return {};
  const bool wants_modbus = wish && wish->end.is_modbus;
  // Only the end of a long write is searched, since that takes time on the loop.
  const std::size_t skipped =
      turn.bytes.size() - std::min(turn.bytes.size(), RequestFramer::longest_line);
  OwedReplies::Debt debt;
  if (wants_modbus) {
    debt.requests = {turn.bytes};
  } else if (framer_) {
    debt.requests = cut(std::string_view(turn.bytes).substr(skipped));
    debt.unlisted =
        rules_.framing->most_requests_in(std::string_view(turn.bytes).substr(0, skipped));
  }

  Asking asking;
  if (wants_modbus || rules_.is_modbus()) {
    const Framing modbus_framing = rules_.for_modbus();
    if (std::erase_if(debt.requests, std::not_fn(modbus::is_answered)) > 0 &&
        (wants_modbus || !wish))
      asking.pause_after = modbus_framing.turnaround;
    for (const std::string& request : debt.requests)
      asking.reply_bytes = std::max(asking.reply_bytes, modbus::longest_reply(request));
    // Whoever writes bare bytes may know that the unit's replies are irregular.
    debt.size_check = wants_modbus ? modbus_framing.size_check : modbus::SizeCheck::lenient;
    // Waiting for the longest frame at every id would make a scan three times as slow.
    if (asking.reply_bytes > 0 && !turn.is_probe &&
        modbus_framing.size_check == modbus::SizeCheck::lenient)
      asking.reply_bytes = modbus::largest_frame;
  }
  if (debt.requests.empty() && debt.unlisted > 0 && !rules_.is_modbus()) {
    debt.requests.emplace_back();
    --debt.unlisted;
  }
  if (debt.requests.empty() && (!wish || wants_modbus)) return asking;

  debt.expected = framer_ ? rules_.expectation_by(*rules_.framing) : *wish;
  if (wish) {
    debt.expected.timeout = std::max(debt.expected.timeout, wish->timeout);
    debt.expected.guard = std::max(debt.expected.guard, wish->guard);
    if (wants_modbus || debt.requests.empty()) debt.expected.end = wish->end;
  }
  if (debt.requests.empty()) debt = {debt.expected, {""}};
  asking.debt = std::move(debt);
  return asking;
}

}  // namespace hwd::daemon
