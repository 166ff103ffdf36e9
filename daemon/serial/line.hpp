#pragma once

#include <deque>
#include <optional>
#include <string>
#include <string_view>

#include "daemon/config/plan.hpp"
#include "daemon/drivers/driver.hpp"
#include "protocol/serial/settings.hpp"

namespace hwd::daemon {

/// Reads `baud`, `format`, `data_bits`, `parity`, `stop_bits`, `flow` and `rs485`. What is not
/// given is `default_baud`, 8N1 and no flow control.
LineRequest read_line_settings(Section& section, std::uint32_t default_baud);

/// `more`, and the keys of a line and its mirrors that can change while the port stays open.
std::vector<std::string> adjustable_line_keys(std::vector<std::string> more);

/// Planner::driver() for a serial module, which also makes sure that no two devices share a path.
DriverConfig plan_line_driver(Section& section, Planner& planner, const std::string& driver);

/// The bytes and the settings of one serial port, for one owner. It reopens the port, with the
/// same settings, whenever that is lost.
class Line {
 public:
  struct Hooks {
    Callback opened;
    /// An attempt failed, or the port was lost. Waiting writes then fail with `offline`.
    std::function<void(const std::string& reason)> failed;
    std::function<void(std::string_view bytes)> received;
    /// Optional: bytes that the kernel has just taken.
    std::function<void(std::string_view bytes)> sent;
    /// Optional: how much to read now. After 0, reading waits for read_now().
    std::function<std::size_t()> read_allowance;
    /// Optional; see Driver::Hooks.
    Callback present;
  };

  Line(Context& context, DriverConfig driver, const LineRequest& request, Hooks hooks);

  /// As in Driver. Closing ends waiting writes with `offline`.
  void open();
  void close(bool handover, Callback closed);
  void stand_by();
  /// Calls back when the attempt to open it has ended or is called off, or at once if none is due.
  void when_tried(Callback callback);
  bool is_open() const { return watch_.has_value(); }

  // In the functions below, `done` may be empty, and may run before the function returns.

  /// Queues bytes; `done` runs when the kernel has them all.
  void write(std::string bytes, Done done = {});
  /// `done` runs when everything written before has left the port. Later writes wait for that.
  void drain(Done done);
  /// Ends all queued writes and drains with `cancelled`, and returns how many bytes that spared.
  std::size_t discard_output();

  /// Changes the given settings. If the driver does not take one, all are put back and the error is
  /// `unsupported`.
  void configure(const LineRequest& change, Done done);
  /// The same for a new config: if the driver does not take it, the port goes offline, as it would
  /// at a start. `done` is not optional.
  void reset(const LineRequest& request, Callback done);
  const LineSettings& settings() const { return settings_; }
  /// How long `bytes` take on the wire.
  Clock::duration transmit_time(std::size_t bytes) const;
  /// The longest gap in the input that the port itself can make. Only while open.
  std::chrono::milliseconds input_delay() const { return opened_->input_delay; }

  /// Hands over whatever the kernel holds.
  void read_now();

  /// For the module's other calls.
  Driver& driver() { return driver_; }

  std::uint64_t bytes_received() const { return bytes_received_; }
  std::uint64_t bytes_sent() const { return bytes_sent_; }
  std::size_t bytes_queued() const { return bytes_queued_; }
  /// Grows whenever output moves, also inside the kernel during a drain.
  std::uint64_t progress() const { return progress_; }

 private:
  /// A write or, without bytes, a drain.
  struct Output {
    std::string bytes;
    bool is_drain = false;
    Done done;
  };
  struct Opened {
    LineRequest request;
    int fd = -1;
    LineSettings settings;
    std::chrono::milliseconds input_delay{0};
    /// How much more may be written before the module is asked again; empty for no limit.
    std::optional<std::size_t> room;
  };

  Driver::Opening prepare();
  void on_opened();
  void on_failed(const std::string& reason);
  void end_attempt();
  void let_go(const std::string& reason);
  void add_output(Output output);
  void send_output();
  bool send_first_write();
  void poll_room(Clock::duration pause);
  void poll_drain();
  void finish_first_output(const Error* error);
  void end_output(const Error& error);

  Loop& loop_;
  Hooks hooks_;
  LineRequest request_;
  LineSettings settings_;
  std::shared_ptr<Opened> opened_;
  bool wanted_ = false;
  std::vector<Callback> on_tried_;

  std::deque<Output> output_;
  std::size_t first_sent_ = 0;
  bool sending_ = false;
  /// The first output waits for the module's word: that it has room, or has drained.
  bool polling_ = false;
  /// Grows when output is ended, so that an answer about that output is ignored.
  std::uint64_t poll_number_ = 0;
  bool room_is_fresh_ = false;
  std::uint32_t last_unsent_ = 0;

  std::uint64_t bytes_received_ = 0;
  std::uint64_t bytes_sent_ = 0;
  std::size_t bytes_queued_ = 0;
  std::uint64_t progress_ = 0;

  Driver driver_;
  std::optional<FdWatch> watch_;
  Timer poll_timer_;
};

}  // namespace hwd::daemon
