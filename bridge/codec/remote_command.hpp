#pragma once

#include <chrono>

#include "bridge/codec/topics.hpp"

namespace hwd::bridge {

/// What a message on a `set` or `rpc` topic asks for.
struct RemoteCommand {
  /// The id as JSON, or empty if the command has none.
  std::string id;
  std::optional<std::chrono::system_clock::time_point> expires_at;
  std::string device;
  /// This is empty for a `set` topic, where the device's kind decides.
  std::string method;
  /// A JSON object whose only `device` is the one above. It is empty for a bare on or off.
  std::string params;
  bool switches_on = false;

  /// Throws Error, but takes the id first, so that the sender can be told.
  void read(const Topics& topics, std::string_view topic, std::string_view payload);
  /// Turns a bare on or off into one of these two objects of parameters. Throws Error if the method
  /// has none.
  void spell_out(std::string_view on_params, std::string_view off_params);
  /// Whether the parameter is there, and not null.
  bool has_param(std::string_view name) const;
  void set_param(std::string_view name, std::string_view text);
};

}  // namespace hwd::bridge
