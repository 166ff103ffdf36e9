#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

namespace hwd::daemon {

/// What ends a reply: a Modbus frame that answers the request, a modem's result, or the first of
/// the others that is met.
struct ReplyEnding {
  bool is_modbus = false;
  std::vector<std::string> until;
  std::optional<std::size_t> length;
  std::optional<std::chrono::milliseconds> idle;
  /// An AtDialogue finds the end.
  bool is_at = false;

  /// The size of the reply that `received` starts with, if it holds all of it. Its first `searched`
  /// bytes did not. `is_silent` says that `idle` has passed since the last byte. Not for Modbus.
  std::optional<std::size_t> find(std::string_view received, std::size_t searched,
                                  bool is_silent) const;

  bool operator==(const ReplyEnding&) const = default;
};

/// A reply that somebody waits for.
struct Expectation {
  ReplyEnding end;
  std::chrono::milliseconds timeout{1000};
  /// The silence to wait for after a time-out.
  std::chrono::milliseconds guard{0};
};

}  // namespace hwd::daemon
