#pragma once

#include <optional>

#include "daemon/serial/line.hpp"
#include "daemon/serial/turn.hpp"
#include "runtime/fair_queue.hpp"

namespace hwd::daemon {

/// The pauses that a port's device needs.
struct LineTiming {
  /// The least silence before a request. For Modbus it follows from the rate unless given.
  std::optional<std::chrono::milliseconds> gap;
  bool is_modbus = false;
  api::Pacing pacing;
};

/// Gives a line to one turn at a time, and to the writers in rotation.
///
/// A write waits for as long as flow control says. A transaction or an action does not: it fails
/// with `timeout` when the output has not moved for some seconds.
class Transmitter {
 public:
  struct Hooks {
    /// Follows the end of the last turn.
    Callback idle;
    /// Input that belongs to no transaction.
    std::function<void(std::string_view bytes)> stray;
  };
  using Filter = std::function<bool(const Turn&)>;

  /// `timing` must outlive it.
  Transmitter(Loop& loop, Line& line, const LineTiming& timing, Hooks hooks);

  /// The turn may end before this returns. While the line is closed it waits for resume().
  void submit(Turn turn);
  void resume();
  /// Takes the line's input.
  void receive(std::string_view bytes);

  /// Ends the turns that match with `error`, and returns how many of their bytes were spared. An
  /// action that has begun runs on, and a transaction that has begun is still followed by its
  /// guard.
  std::size_t cancel_if(const Filter& matches, const Error& error);
  /// The same for those that have written nothing yet.
  void drop_waiting(const Filter& matches, const Error& error);
  /// The same for the transaction whose request is on the wire, if there is one.
  void fail_transaction(const Error& error);
  /// cancel_if() for the turn of one call, except that a request which is on the wire still gets a
  /// short time for its reply, or the next client would get that.
  void withdraw(const Request* request, const Error& error);

  /// This writer goes after all others, so that what they queued before its lock does not come
  /// between its turns.
  std::optional<std::uint64_t> lock_holder;

  /// While it is set, only this writer gets turns. Call resume() after clearing it.
  std::optional<std::uint64_t> sole_writer;

  /// The writer whose transaction has the line.
  std::optional<std::uint64_t> asker() const;
  bool idle() const { return !current_ && queue_.empty(); }
  /// Whether written bytes may still be in the kernel.
  bool may_be_sending() const { return may_be_sending_; }
  std::size_t queued_bytes() const { return queued_bytes_ + line_.bytes_queued(); }

 private:
  /// Wraps a step of the current turn, so that it is skipped if that has ended or `error` ends it.
  Done step(void (Transmitter::*next)());
  void begin();
  void after_earlier_bytes();
  void await_silence();
  Clock::duration gap() const;
  void carry_out();
  void send_piece();
  void after_write();
  void after_drain();
  void note_drained();
  bool find_reply(std::size_t searched, bool is_silent);
  void await_reply();
  void reply_overdue();
  void guard();
  void report(const Error* error, std::string_view reply);
  void finish(const Error* error);
  void watch_for_stall();

  enum class Phase { pausing, sending, acting, collecting, settling, guarding };

  Line& line_;
  const LineTiming& timing_;
  Hooks hooks_;
  FairQueue<Turn> queue_;
  std::size_t queued_bytes_ = 0;
  bool may_be_sending_ = false;
  bool advancing_ = false;

  std::optional<Turn> current_;
  std::uint64_t turn_number_ = 0;
  Phase phase_ = Phase::sending;
  /// How much of the turn's bytes the line has been given, and the size of the last piece.
  std::size_t given_ = 0;
  std::size_t piece_size_ = 0;
  std::chrono::milliseconds pause_{0};
  /// When the wire last carried a byte, either way, and when the pause after a piece ends.
  Clock::time_point last_traffic_;
  Clock::time_point not_before_;
  /// From the first byte of the request on, input belongs to the reply.
  bool listening_ = false;
  std::string reply_;
  /// Where the reply lies in that, once it is whole.
  std::optional<std::pair<std::size_t, std::size_t>> found_;
  Clock::time_point last_input_;
  Clock::time_point deadline_;
  Timer turn_timer_;
  Timer stall_timer_;
};

}  // namespace hwd::daemon
