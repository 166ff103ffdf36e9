#pragma once

#include <list>
#include <set>

#include "daemon/serial/framing.hpp"
#include "daemon/serial/input_buffer.hpp"
#include "daemon/serial/transmitter.hpp"
#include "runtime/log.hpp"

namespace hwd::daemon {

class Asker;

/// What the mirrors and streams of a port with `framing` have in common.
class Bus {
 public:
  /// `guard` is the port's, and must outlive it.
  Bus(Loop& loop, Transmitter& transmitter, Framing framing, const std::chrono::milliseconds& guard)
      : loop_(loop),
        transmitter_(transmitter),
        framing_(std::move(framing)),
        guard_(guard),
        stray_timer_(loop) {}

  /// Bytes outside any transaction. They go to all, unless they are a Modbus reply that is late.
  void take_stray(std::string_view bytes);

  std::uint64_t garbage_bytes() const { return garbage_bytes_; }
  std::uint64_t withheld_replies() const { return withheld_replies_; }

 private:
  friend class Asker;

  void spread_strays();

  Loop& loop_;
  Transmitter& transmitter_;
  Framing framing_;
  const std::chrono::milliseconds& guard_;
  std::set<Asker*> askers_;
  std::string strays_;
  Timer stray_timer_;
  std::uint64_t garbage_bytes_ = 0;
  std::uint64_t withheld_replies_ = 0;
  log::Throttle log_;
};

/// One mirror or stream on a Bus. It makes a transaction of each request, and has a buffer of its
/// own for the replies.
class Asker : public std::enable_shared_from_this<Asker> {
 public:
  struct Hooks {
    /// Queues a turn, or ends it with the reason why not.
    std::function<void(Turn)> submit;
    /// Hands to take() what the program has written by now.
    Callback catch_up;
    /// Optional: takes back what the program has been given and has not read.
    Callback take_back;
  };

  /// `name` is for the log, and `account` may be null.
  Asker(Bus& bus, std::string name, std::shared_ptr<Account> account);
  Asker(const Asker&) = delete;
  Asker& operator=(const Asker&) = delete;
  ~Asker();

  Hooks hooks;
  InputBuffer& input() { return input_; }

  /// `more` runs when there is room for more, perhaps before this returns.
  void take(std::string_view bytes, Callback more);
  /// The program has gone, and the next must get none of its replies.
  void forget();

 private:
  friend class Bus;

  struct Question {
    std::string request;
    Clock::time_point asked_at;
    bool is_wanted = true;
  };

  void ask(std::string request);
  void frame_some();
  void want_none();
  void conclude(const std::shared_ptr<Question>& question, const Error* error,
                std::string_view reply);
  void on_pause();
  void report_garbage();

  Bus& bus_;
  std::string name_;
  InputBuffer input_;
  RequestFramer framer_;
  /// Oldest first.
  std::list<std::shared_ptr<Question>> questions_;
  /// What waits for there to be fewer of those.
  std::string unframed_;
  Charge charge_;
  Callback more_;
  bool is_framing_ = false;
  bool was_held_back_ = false;
  bool may_have_given_up_ = false;
  bool has_left_ = false;
  Timer pause_timer_;
};

}  // namespace hwd::daemon
