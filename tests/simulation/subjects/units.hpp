#pragma once

#include <deque>

#include "tests/simulation/site.hpp"
#include "tests/simulation/subjects/cable.hpp"

namespace hwd::sim {

/// One request. Its number is in its bytes and in those of its reply, so a reply shows whose it is.
struct Question {
  enum class Form { read, write, vendor, refused, line };

  int number = 0;
  Form form = Form::line;
  unsigned unit = 1;
  /// The time that it has for its reply, whatever becomes of its asker.
  Duration allowed{};
  /// The user of the stream that sent it.
  std::optional<uid_t> stream_user;

  /// After its caller's time-out, other units may be asked.
  bool is_probe = false;
  Instant asked_at;
  /// It tells the programs apart.
  const void* asker = nullptr;

  int times_sent = 0;
  Instant arrived_at;
  /// When the last byte of an undamaged reply reached an open port.
  std::optional<Instant> answered_at;
  bool is_untellable = false;

  std::string request() const;
  std::string reply() const;
};

/// What is at the far end of the bus: Modbus units, or a modem. Each keeps the requests that come
/// while it answers, and answers them in order.
class Units {
 public:
  /// A healthy reply takes most of `timeout` at worst.
  Units(const Site& site, bool speaks_modbus, Duration timeout, Duration guard);

  Cable cable;
  /// By number, from 1.
  std::deque<Question> questions;
  Question& question(int number) { return questions.at(number - 1); }
  /// Without framing, hwd takes a modem whose reply it could not place for one that talks unasked.
  bool stays_untellable = false;
  std::function<void(const Question&)> on_request;
  /// A reply is left out, so the port's guard will follow.
  std::function<void(const Question&)> on_silence;

  /// The number of the question that `reply` answers; 0 if it is no reply. An exception carries no
  /// number, and is taken for that of `asked` if it can be.
  int answered_by(std::string_view reply, int asked);
  /// It hears requests, and answers none.
  void kill_for(unsigned unit, Duration time) { dead_until_[unit] = world.now + time; }
  /// A daemon has ended and handed nothing on.
  void daemon_forgot(bool has_crashed);
  bool are_idle() const;
  /// The first question that went out too early, and the one whose reply was owed.
  std::pair<int, int> first_intrusion;

 private:
  struct Unit {
    std::deque<int> waiting;
    /// Its replies come later than the port waits for them.
    bool is_behind = false;
    bool is_untellable = false;
  };

  void take(std::string_view bytes);
  void take_request(int number);
  void answer_next(Unit& unit);
  /// A unit waits until no other is talking.
  void begin_reply(Unit& unit, const std::string& reply, bool is_whole);
  void send_reply(Unit& unit, std::string rest, bool is_whole);
  void lose_track(Unit& unit);
  bool meets(Fault fault, int percent) const;

  const Site& site_;
  bool speaks_modbus_;
  Duration timeout_;
  Duration guard_;
  Duration usual_delay_;
  std::string input_;
  std::map<unsigned, Unit> units_;
  std::map<unsigned, Instant> dead_until_;
  /// A unit is in the middle of a reply.
  bool is_talking_ = false;
};

}  // namespace hwd::sim
