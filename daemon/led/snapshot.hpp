#pragma once

#include "daemon/claims/kept_arbiter.hpp"
#include "daemon/led/waveform.hpp"
#include "protocol/led/api.hpp"

namespace hwd::daemon {

struct KeptWaveform {
  /// A kept pattern is given by steps, since the next config may lack the name.
  ColoredState state;
  std::string name;
  Clock::duration start{};
  bool in_phase = false;

  static KeptWaveform of(Waveform waveform) {
    const std::string name = std::exchange(waveform.state.pattern, {});
    return {waveform.state, name, waveform.start.time_since_epoch(), waveform.in_phase};
  }

  Waveform restored() const {
    Waveform waveform{state, Clock::time_point(start), in_phase};
    waveform.state.pattern = name;
    return waveform;
  }

  void fields(FieldList& f) {
    list_fields(f, state, false);
    f.required("name", name, "Its pattern's name.");
    f.required("start", start, "When it began.");
    f.required("in_phase", in_phase, "Whether it keeps step with others.");
  }
};

/// What an LED leaves for the next daemon, so that not even a crash changes what shows.
using LedSnapshot = KeptArbiter<Waveform, KeptWaveform>;

}  // namespace hwd::daemon
