#pragma once

#include <map>

#include "daemon/serial/turn.hpp"
#include "runtime/log.hpp"

namespace hwd::daemon {

/// Counts how a port's requests end, in all and for each Modbus unit, and knows which units are
/// not worth the time of a read. It is told the time.
class BusHealth {
 public:
  /// `port` is its name in the log.
  explicit BusHealth(std::string port) : port_(std::move(port)) {}

  /// Returns how the exchange ended.
  api::TransactionOutcome note(const Exchange& exchange);
  /// The unit of this request has answered after its asker gave up.
  void note_life(std::string_view request);
  /// Whether a read should fail without being sent: its unit has missed several replies and was
  /// tried not long ago, and another writer uses the bus.
  bool should_skip(WriterId writer, std::string_view request, Clock::time_point now) const;
  /// This writer has asked for a turn.
  void note_demand(WriterId writer, std::string_view request, Clock::time_point now);
  void note_skipped(std::string_view request);

  std::vector<api::UnitHealth> units() const;
  Counters counters() const;

 private:
  struct Unit {
    api::UnitHealth shown;
    unsigned misses_in_a_row = 0;
    bool was_logged = false;
    Clock::time_point next_try;
  };
  struct Demand {
    WriterId writer = 0;
    Clock::time_point time;
  };

  Unit& unit_of(std::string_view request);
  bool is_backed_off(std::string_view request) const;
  void note_miss(Unit& unit, const Exchange& exchange);

  std::string port_;
  api::RequestCounts all_;
  std::map<unsigned, Unit> units_;
  /// The latest of the last two writers that wanted anything but a read of a silent unit.
  std::array<Demand, 2> demands_;
  log::Throttle log_;
};

}  // namespace hwd::daemon
