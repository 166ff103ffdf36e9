#pragma once

#include "daemon/serial/framing.hpp"

namespace hwd::daemon {

/// Follows one request at a time from its first byte to its reply, whatever becomes of its turn,
/// and reports it once. It does no I/O, and is told the time.
class ExchangeWatch {
 public:
  struct Hooks {
    std::function<void(const Exchange&)> ended;
    /// This request's unit has sent a reply that is too late, or not yet certain to be its own.
    std::function<void(std::string_view request)> unit_spoke;
    /// Whether bytes that await no reply are to be reported too.
    std::function<bool()> is_traced;
  };

  explicit ExchangeWatch(Hooks hooks) : hooks_(std::move(hooks)) {}

  /// The turn's first byte goes out.
  void begin(const Turn& turn, const Asking& asking, Clock::time_point now);
  void receive(std::string_view bytes, Clock::time_point now);
  /// Reports the request if its reply has come, or its time is up.
  void follow(const OwedReplies& owed, Clock::time_point now);
  /// Its asker has been told `timeout`, or else the port or the write has failed.
  void give_up(bool is_timeout, Clock::time_point now);
  /// Whether all that came is one reply of the right size, whose CRC is wrong.
  bool has_seen_damaged_reply() const;

 private:
  void report(Exchange& exchange, Clock::time_point now);

  Hooks hooks_;
  std::optional<Exchange> watched_;
  bool is_reported_ = false;
  Clock::time_point last_input_;
};

}  // namespace hwd::daemon
