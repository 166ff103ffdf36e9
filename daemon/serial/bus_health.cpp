#include "daemon/serial/bus_health.hpp"

#include "hal/modbus/diagnosis.hpp"

namespace hwd::daemon {
namespace {

using namespace std::chrono_literals;
using api::TransactionOutcome;

constexpr unsigned misses_before_back_off = 3;
// With the usual time-out and guard, a try takes a ninth of this, and a return is seen in 15 s.
constexpr auto time_between_tries = 12s;
// A writer has no request queued between a reply and its next request, and still wants the bus.
constexpr auto demand_lasts = 2s;

TransactionOutcome outcome_of(const Exchange& exchange) {
  if (exchange.has_failed) return TransactionOutcome::failed;
  if (exchange.is_answered) {
    const bool is_exception =
        exchange.is_modbus && modbus::byte_at(exchange.reply, 1) & modbus::exception_flag;
    return is_exception ? TransactionOutcome::exception : TransactionOutcome::ok;
  }
  const bool is_silence =
      !exchange.is_modbus ||
      modbus::diagnose(exchange.request, exchange.reply).cause == modbus::Diagnosis::silence;
  return is_silence ? TransactionOutcome::timeout : TransactionOutcome::bad_frame;
}

void count(api::RequestCounts& counts, TransactionOutcome outcome) {
  ++counts.requests;
  counts.timeouts += outcome == TransactionOutcome::timeout;
  counts.bad_frames += outcome == TransactionOutcome::bad_frame;
  counts.exceptions += outcome == TransactionOutcome::exception;
}

}  // namespace

BusHealth::Unit& BusHealth::unit_of(std::string_view request) {
  const unsigned id = modbus::byte_at(request, 0);
  Unit& unit = units_[id];
  unit.shown.unit = id;
  return unit;
}

api::TransactionOutcome BusHealth::note(const Exchange& exchange) {
  const TransactionOutcome outcome = outcome_of(exchange);
  if (outcome == TransactionOutcome::failed || exchange.is_probe || !exchange.awaits_reply)
    return outcome;
  count(all_, outcome);
  if (!exchange.is_modbus) return outcome;
  Unit& unit = unit_of(exchange.request);
  count(unit.shown, outcome);
  if (exchange.is_answered)
    unit.shown.reply_time = std::chrono::round<std::chrono::milliseconds>(exchange.duration);
  if (exchange.is_answered || modbus::diagnose(exchange.request, exchange.reply).shows_life()) {
    note_life(exchange.request);
  } else {
    note_miss(unit, exchange);
  }
  return outcome;
}

void BusHealth::note_life(std::string_view request) {
  Unit& unit = unit_of(request);
  unit.misses_in_a_row = 0;
  unit.shown.state = api::UnitState::ok;
  if (std::exchange(unit.was_logged, false))
    log::info("{}: unit {} answers again", port_, unit.shown.unit);
}

void BusHealth::note_miss(Unit& unit, const Exchange& exchange) {
  unit.misses_in_a_row = std::min(unit.misses_in_a_row + 1, misses_before_back_off);
  // Even with a long time-out, the others get at least half of the bus.
  unit.next_try =
      exchange.began + std::max<Clock::duration>(time_between_tries, 2 * exchange.duration);
  const bool has_missed_several = unit.misses_in_a_row == misses_before_back_off;
  if (has_missed_several || unit.shown.requests == unit.misses_in_a_row)
    unit.shown.state = api::UnitState::silent;
  if (!has_missed_several || unit.was_logged) return;
  unit.was_logged =
      log_.warning(fmt::format("{}: unit {} is silent: it has missed {} replies in a row", port_,
                               unit.shown.unit, misses_before_back_off));
}

bool BusHealth::is_backed_off(std::string_view request) const {
  if (!modbus::only_reads(request) || modbus::request_size(request) != request.size()) return false;
  const auto unit = units_.find(modbus::byte_at(request, 0));
  return unit != units_.end() && unit->second.misses_in_a_row == misses_before_back_off;
}

bool BusHealth::should_skip(WriterId writer, std::string_view request,
                            Clock::time_point now) const {
  if (!is_backed_off(request) || now >= units_.at(modbus::byte_at(request, 0)).next_try)
    return false;
  const Demand& others = demands_[demands_[0].writer == writer ? 1 : 0];
  return others.writer != 0 && now < others.time + demand_lasts;
}

void BusHealth::note_demand(WriterId writer, std::string_view request, Clock::time_point now) {
  if (writer == own_writer || request.empty() || is_backed_off(request)) return;
  if (demands_[0].writer != writer) demands_[1] = demands_[0];
  demands_[0] = {writer, now};
}

void BusHealth::note_skipped(std::string_view request) { ++unit_of(request).shown.skipped; }

std::vector<api::UnitHealth> BusHealth::units() const {
  std::vector<api::UnitHealth> shown;
  for (const auto& [id, unit] : units_) shown.push_back(unit.shown);
  return shown;
}

Counters BusHealth::counters() const {
  const auto is_silent = [](const auto& unit) {
    return unit.second.shown.state == api::UnitState::silent;
  };
  return {{"requests_total", all_.requests},
          {"timeouts_total", all_.timeouts},
          {"bad_frames_total", all_.bad_frames},
          {"exceptions_total", all_.exceptions},
          {"silent_units", std::ranges::count_if(units_, is_silent)}};
}

}  // namespace hwd::daemon
