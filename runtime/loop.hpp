#pragma once

#include <chrono>
#include <functional>
#include <memory>

// Asio is kept behind three small classes, so that only one source file pays for its headers.
//
// Everything in a service runs on the loop's thread unless it says otherwise. No callback runs
// inside the call that registered it, or after its Timer or FdWatch is destroyed, so an owner may
// capture `this`, and may destroy itself in a callback.
namespace hwd {

using Clock = std::chrono::steady_clock;
using Callback = std::function<void()>;

class Loop {
 public:
  Loop();
  ~Loop();

  /// Runs until stop(). What a callback throws is logged, so that one device cannot end them all.
  void run();
  void stop();

  /// Runs `callback` soon, after other ready work. May be called from any thread. It cannot be
  /// cancelled; an object that may die first uses a Timer.
  void post(Callback callback);

  /// Delivers SIGHUP, SIGINT and SIGTERM.
  void on_signal(std::function<void(int)> handler);

 private:
  friend class Timer;
  friend class FdWatch;
  struct State;
  std::unique_ptr<State> state_;
};

/// One callback at one time. Setting it again replaces both.
class Timer {
 public:
  explicit Timer(Loop& loop);
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer();

  void at(Clock::time_point deadline, Callback callback);
  void after(Clock::duration delay, Callback callback) {
    at(Clock::now() + delay, std::move(callback));
  }
  /// Calls back after other ready work, without the cost of a kernel timer.
  void soon(Callback callback);
  void cancel();
  bool pending() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

/// Tells, once per request, when a descriptor is ready. It makes the descriptor non-blocking and
/// borrows it: destroy the FdWatch before closing. A hang-up or an error counts as ready for all
/// three. Asking again while waiting only replaces the callback.
class FdWatch {
 public:
  /// Throws std::system_error.
  FdWatch(Loop& loop, int fd);
  FdWatch(const FdWatch&) = delete;
  FdWatch& operator=(const FdWatch&) = delete;
  ~FdWatch();

  void when_readable(Callback callback);
  void when_writable(Callback callback);
  void when_hung_up(Callback callback);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

/// Whether the other end of `fd` is gone for good, right now.
bool is_hung_up(int fd);

}  // namespace hwd
