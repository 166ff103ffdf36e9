#pragma once

#include <chrono>

#include "bridge/codec/topics.hpp"

namespace hwd::bridge {

/// What a message on a `set` or `rpc` topic asks for.
struct RemoteCommand {
  /// As JSON; empty if it has none.
  std::string id;
  std::optional<std::chrono::system_clock::time_point> expires_at;
  std::string device;
  /// Empty for `set`, where the device's kind decides.
  std::string method;
  /// An object whose only `device` is the one above. Empty for a bare `on` or `off`.
  std::string params;
  bool switches_on = false;

  /// Throws Error, but takes the id first, so that the sender can be told.
  void read(const Topics& topics, std::string_view topic, std::string_view payload);
  /// Turns a bare `on` or `off` into the parameters for this kind. Throws Error.
  void spell_out_for(std::string_view kind);
};

}  // namespace hwd::bridge
