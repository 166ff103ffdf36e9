#pragma once

#include "daemon/serial/owed_replies.hpp"
#include "daemon/serial/turn.hpp"
#include "hal/modbus/request_cutter.hpp"
#include "runtime/section.hpp"

namespace hwd::daemon {

/// How the requests and replies on a bus are told apart. As it is made, it is that of Modbus RTU.
struct Framing {
  /// What ends a request of a line protocol.
  std::vector<std::string> request_until;
  ReplyEnding reply_end{.is_modbus = true, .idle = modbus::longest_gap_in_frame};
  std::chrono::milliseconds timeout{1000};
  /// The pause after a Modbus broadcast.
  std::chrono::milliseconds turnaround{100};
  /// Whether reads of a silent Modbus unit give way to other writers.
  bool backs_off = true;
  modbus::SizeCheck size_check = modbus::SizeCheck::strict;
  /// What begins a modem's unsolicited lines, besides those of the standards.
  std::vector<std::string> unsolicited;

  bool is_modbus() const { return reply_end.is_modbus; }
  bool is_at() const { return reply_end.is_at; }
  std::size_t most_requests_in(std::string_view bytes) const;
  /// Whether `bytes` are one request, or several of a line protocol.
  bool is_request(std::string_view bytes) const;
};

/// How a port's device must be spoken to.
struct LineRules {
  std::optional<Framing> framing;
  /// The silence to wait for after a time-out.
  std::chrono::milliseconds guard{0};
  /// The least silence before a request. For Modbus it follows from the rate unless given.
  std::optional<std::chrono::milliseconds> gap;
  api::Pacing pacing;

  bool is_modbus() const { return framing && framing->is_modbus(); }
  bool is_at() const { return framing && framing->is_at(); }
  /// Modbus can be asked for on any port.
  Framing for_modbus() const { return is_modbus() ? *framing : Framing(); }
  /// What a master waits for that says nothing else.
  Expectation expectation_by(const Framing& used) const {
    return {used.reply_end, used.timeout, guard};
  }
};

/// Reads a port's `framing` key.
std::optional<Framing> read_framing(Section& port);

/// Cuts what one program writes into requests. See modbus::RequestCutter.
class RequestFramer {
 public:
  explicit RequestFramer(const Framing& framing)
      : endings_(framing.request_until), is_at_(framing.is_at()) {}

  std::vector<std::string> feed(std::string_view bytes);
  std::optional<std::string> pause() { return modbus_.pause(); }
  /// Whether a pause could end a request. A line waits for its end, however slowly it is typed.
  bool awaits_pause() const { return modbus_.holds_bytes(); }
  /// The line that has not ended yet.
  std::string take_unfinished() { return std::exchange(line_, {}); }
  void give_up();
  std::size_t take_garbage();

  static constexpr std::size_t longest_line = 4096;

 private:
  std::vector<std::string> endings_;
  bool is_at_;
  modbus::RequestCutter modbus_;
  std::string line_;
  /// The line has passed the limit, and goes up to its end.
  bool is_skipping_ = false;
  std::size_t garbage_ = 0;
};

/// What a turn's bytes ask of the device.
struct Asking {
  std::optional<OwedReplies::Debt> debt;
  /// The most bytes that a Modbus reply to them can have.
  std::size_t reply_bytes = 0;
  /// The time that units need after a broadcast.
  std::chrono::milliseconds pause_after{0};
};

/// Finds the requests in all that goes out on a port, even where a write holds several, or a part.
class OutgoingRequests {
 public:
  /// `rules` must outlive it.
  explicit OutgoingRequests(const LineRules& rules) : rules_(rules) {
    if (rules.framing) framer_.emplace(*rules.framing);
  }

  /// Call it once for each turn, in order. The times are the longer of the port's and the asker's.
  Asking next(const Turn& turn);

 private:
  std::vector<std::string> cut(std::string_view bytes);

  const LineRules& rules_;
  std::optional<RequestFramer> framer_;
};

}  // namespace hwd::daemon
