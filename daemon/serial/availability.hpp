#pragma once

#include "daemon/serial/transmitter.hpp"
#include "daemon/server/device.hpp"

namespace hwd::daemon {

/// Decides when a port is open: always or on demand, and not while it is lent. Its clients see a
/// loan as an unplugging.
class PortAvailability {
 public:
  struct Hooks {
    /// Whether anybody uses the port.
    std::function<bool()> is_wanted;
    /// The line is about to be closed for a loan or a stop, and all turns have ended.
    Callback closing;
  };

  PortAvailability(Device& port, Context& context, Line& line, Transmitter& transmitter,
                   Hooks hooks);

  /// It starts the port, or changes its mind for a running one.
  void keep_open(bool keeps_open);
  /// Opens it even if nobody wants it, and follows the demand only after that attempt.
  void open_once();
  /// Call it when the port may have become wanted or unwanted, and when it has nothing to do.
  void follow_demand();
  /// Lets accepted writes go out and an owed reply come, for a few seconds at most, and closes it.
  void stop(Device::Stop how, Callback stopped);

  /// Throws Error(`busy`).
  void lend(const Call<api::SuspendPort>& call);

  bool is_stopping() const { return state_ == State::stopping; }
  /// Whether it is offline for a loan, whatever its hardware does.
  bool is_lent() const { return state_ >= State::closing_to_lend; }

 private:
  enum class State {
    stopping,
    standing_by,
    /// It is open, or the line is trying to open it.
    open,
    opening_once,
    closing_to_lend,
    lent,
    /// The loan ended before the port was closed for it.
    closing_in_vain,
  };

  void enter(State state);
  void wind_down(Callback close);
  void give_up_on_output();
  void close_if_done();
  /// Until when a probe that has freed the line may still be answered in time.
  Clock::time_point probes_end() const;
  void close_now();
  void end_loan();

  Device& port_;
  Context& context_;
  Line& line_;
  Transmitter& transmitter_;
  Hooks hooks_;
  State state_ = State::standing_by;
  bool keeps_open_ = false;
  std::optional<Device::Stop> stop_;
  /// While it winds down: what closes the line.
  Callback close_;
  HoldTable::Guard loan_;
  Timer timer_;
  Timer drain_timer_;
};

}  // namespace hwd::daemon
