#pragma once

#include "daemon/serial/turn.hpp"
#include "hal/modbus/request_cutter.hpp"
#include "runtime/section.hpp"

namespace hwd::daemon {

/// How the requests and replies on a bus are told apart.
struct Framing {
  /// What ends a request of a line protocol; empty for Modbus RTU.
  std::vector<std::string> request_until;
  /// What ends its reply. For Modbus only the time-out counts.
  Expectation reply;
  /// The pause after a Modbus broadcast.
  std::chrono::milliseconds turnaround{100};

  bool is_modbus() const { return request_until.empty(); }
  /// For a whole request. `guard` is the port's.
  Expectation expectation_for(const std::string& request, std::chrono::milliseconds guard) const;
  /// Whether `bytes` are one request, or several of a line protocol.
  bool is_request(std::string_view bytes) const;
};

/// Reads a port's `framing` key.
std::optional<Framing> read_framing(Section& port);

/// Cuts what one program writes into requests. See modbus::RequestCutter.
class RequestFramer {
 public:
  explicit RequestFramer(const Framing& framing) : endings_(framing.request_until) {}

  std::vector<std::string> feed(std::string_view bytes);
  std::optional<std::string> pause() { return modbus_.pause(); }
  /// Whether a pause could end a request. A line waits for its end, however slowly it is typed.
  bool awaits_pause() const { return modbus_.holds_bytes(); }
  void give_up();
  std::size_t take_garbage();

  static constexpr std::size_t longest_line = 4096;

 private:
  std::vector<std::string> endings_;
  modbus::RequestCutter modbus_;
  std::string line_;
  /// The line has passed the limit, and goes up to its end.
  bool is_skipping_ = false;
  std::size_t garbage_ = 0;
};

}  // namespace hwd::daemon
