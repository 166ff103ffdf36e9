#include "cli/serial/unit_search.hpp"

#include <fmt/format.h>

#include "cli/serial/io.hpp"
#include "hal/modbus/values.hpp"
#include "protocol/core/bytes.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

// A late reply is listened for as long as a master usually waits.
constexpr milliseconds time_for_late_replies = 1s;
// A unit that was overheard is known to be there, so a long wait for it is rarely spent.
constexpr milliseconds wait_for_overheard_unit = 5s;
constexpr milliseconds wait_after_garbled_reply = 250ms;
// If more replies than this are garbled, the fault is the line's, and asking again will not help.
constexpr std::size_t most_garbled_replies = 8;
constexpr std::size_t probe_reply_size = 7;

std::string probe_pdu() { return modbus::read_pdu(3, 0, 1); }

}  // namespace

UnitSearch::UnitSearch(Invocation& in, milliseconds wait, Hooks hooks)
    : in_(in),
      wait_(wait),
      hooks_(std::move(hooks)),
      listening_(in.client().serial(in.text("NAME")).on_data([this](const SerialData& data) {
        overhear(data.bytes);
      })) {}

void UnitSearch::run(const std::set<unsigned>& units) {
  std::set<unsigned> missing;
  std::set<unsigned> garbled;
  std::size_t done = 0;
  for (const unsigned unit : units) {
    hooks_.asking(unit, done++);
    const Answer answer = ask({unit}, wait_);
    if (answer != Answer::found) missing.insert(unit);
    if (answer == Answer::garbled) garbled.insert(unit);
    in_.run_callbacks(-1, 0ms);
  }
  if (!missing.empty()) listen_for(time_for_late_replies - wait_);
  if (garbled.size() > most_garbled_replies) {
    hooks_.warn(
        fmt::format("bytes that are no reply came after {} of {} requests: check the "
                    "settings and the wiring, and that the bus has no other master",
                    garbled.size(), units.size()));
    garbled.clear();
  }

  // An overheard reply may have been to another program, so only a reply to the search counts.
  for (const unsigned unit : missing) {
    const bool is_slow = overheard_.contains(unit);
    if (!is_slow && !garbled.contains(unit)) continue;
    const milliseconds longer = is_slow ? wait_for_overheard_unit : wait_after_garbled_reply;
    if (ask({.unit = unit, .is_slow = is_slow}, std::max(wait_, longer)) != Answer::garbled)
      continue;
    hooks_.warn(fmt::format(
        "the reply to unit {} is garbled: two units may have that id, or the settings are wrong",
        unit));
  }
}

UnitSearch::Answer UnitSearch::ask(FoundUnit candidate, milliseconds wait) {
  Json params = json_tree(
      api::AskModbus{.unit = candidate.unit, .pdu = probe_pdu(), .timeout = wait, .probe = true});
  params.update(named_device(in_));
  try {
    call_port(in_, api::AskModbus::info.name, params, time_for_a_turn + wait);
  } catch (const Error& error) {
    const Json data = error.details().empty() ? Json::object() : parse_json(error.details());
    const std::string cause = shown(data, "cause");
    candidate.exception = member<unsigned>(data, "exception");
    if (!candidate.exception && cause.empty()) throw;
    const bool is_echo =
        shown(data, "hex").starts_with(to_hex(modbus::frame_of(candidate.unit, probe_pdu())));
    if (is_echo && !std::exchange(has_heard_echo_, true))
      hooks_.warn("the adapter hears its own requests: set echo = true in the port's config");
    if (cause == "silence" || cause == "other_unit") return Answer::silence;
    if (!candidate.exception && cause != "wrong_shape") return Answer::garbled;
  }
  hooks_.found(candidate);
  return Answer::found;
}

void UnitSearch::overhear(std::string_view bytes) {
  input_ += bytes;
  for (std::size_t start = 0; start < input_.size(); ++start) {
    const std::string_view frame = std::string_view(input_).substr(start, probe_reply_size);
    const unsigned unit = modbus::byte_at(frame, 0);
    if (modbus::find_reply(modbus::frame_of(unit, probe_pdu()), frame, true).size > 0)
      overheard_.insert(unit);
  }
  input_.erase(0, input_.size() - std::min(input_.size(), probe_reply_size));
}

void UnitSearch::listen_for(milliseconds time) {
  using Steady = std::chrono::steady_clock;
  const Steady::time_point end = Steady::now() + time;
  for (auto now = Steady::now(); now < end; now = Steady::now())
    in_.run_callbacks(-1, std::chrono::ceil<milliseconds>(end - now));
}

}  // namespace hwd::cli
