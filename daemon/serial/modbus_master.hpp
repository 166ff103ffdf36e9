#pragma once

#include <map>

#include "daemon/serial/framing.hpp"
#include "daemon/serial/turn.hpp"

namespace hwd::daemon {

/// Asks the Modbus units on one port, with or without `framing`. It is how `serial.modbus` asks,
/// and the role in which another device uses a port; see daemon/config/use.hpp.
class ModbusMaster {
 public:
  struct Question {
    unsigned unit = 0;
    std::string pdu;
    /// The port's unless given.
    std::optional<std::chrono::milliseconds> timeout;
    /// See Turn.
    bool is_probe = false;
  };
  /// Gets the reply's PDU, which is empty after a broadcast. An exception is `device_error`.
  using Answered = std::function<void(const Error* error, std::string_view pdu)>;
  /// A place in the port's rotation. It queues a turn, or ends it with the reason why not.
  using Place = std::function<void(Turn)>;

  struct Hooks {
    std::function<Place(const std::string& user)> new_place;
    /// The port's name and settings, for an error.
    std::function<std::string()> describe_line;
  };

  /// `rules` must outlive it.
  ModbusMaster(const LineRules& rules, Hooks hooks) : rules_(rules), hooks_(std::move(hooks)) {}

  /// A place for a user that is no client. A trace shows it by the name `user`.
  Place new_place(const std::string& user) const { return hooks_.new_place(user); }
  /// `answered` runs exactly once, perhaps before this returns.
  void ask(const Place& place, const Question& question, Answered answered);

 private:
  Error explain(const std::string& request, const TurnEnd& end) const;
  std::string_view without_noise(const std::string& request, std::string_view reply);

  const LineRules& rules_;
  Hooks hooks_;
  /// For requests whose reply has no known size: the size of the last one that was beyond doubt.
  std::map<std::string, std::size_t> usual_sizes_;
};

}  // namespace hwd::daemon
