#pragma once

#include "daemon/serial/transmitter.hpp"
#include "daemon/server/device.hpp"

namespace hwd::daemon {

/// A break that a client holds on a port. Only that client gets turns meanwhile.
class LineBreak {
 public:
  LineBreak(Device& port, Line& line, Transmitter& transmitter)
      : port_(port), line_(line), transmitter_(transmitter) {}

  /// The turn that begins or ends the break, and answers the call.
  Turn turn_for(const Reply<Nothing>& reply, bool is_on);
  bool is_held_by(ConnectionId client) const { return transmitter_.sole_writer == client; }
  /// Forgets the break without touching the port.
  void forget();

 private:
  void begin(const Request& request, const Done& done);
  void end(const Done& done);

  Device& port_;
  Line& line_;
  Transmitter& transmitter_;
  HoldTable::Guard hold_;
};

}  // namespace hwd::daemon
