#pragma once

#include <deque>

#include "tests/simulation/site.hpp"
#include "tests/simulation/subjects/cable.hpp"

namespace hwd::sim {

/// A modem that takes one command after another. Each command carries a question's number N, and
/// its reply holds `<N>`. Unsolicited code N holds `{N}`.
class AtModem {
 public:
  /// The times are the port's.
  AtModem(Site& site, Duration timeout, Duration guard)
      : site_(site), timeout_(timeout), guard_(guard) {}

  Cable cable{"modem-tty", std::bind_front(&AtModem::receive, this)};
  /// Gets each SMS that is sent, with the number of its command.
  std::function<void(int message, const std::string& text)> on_message;
  /// A code has gone out whole.
  std::function<void(int code)> on_code;

  /// Says an unsolicited code, between two lines of a reply if there is one.
  void announce();
  /// The message whose text it waits for, or 0.
  int prompting_for() const { return message_; }
  bool is_busy() const { return !output_.empty() || !input_.empty(); }
  /// When it last heard or said anything.
  Instant last_active() const { return last_active_; }
  /// Whether something that it said found the port closed.
  bool has_spoken_in_vain() const { return has_spoken_in_vain_; }

 private:
  struct Output {
    std::string bytes;
    Duration delay{};
    /// It is the rest of a line, so nothing can come before it.
    bool goes_on = false;
    int code = 0;
  };

  void receive(std::string_view bytes);
  void work();
  void take_text(char byte);
  void execute(const std::string& line);
  Duration draw_delay();
  std::string lines(const std::string& text) const;
  std::string ok() const { return is_verbose_ ? "\r\nOK\r\n" : "0\r"; }
  void say(std::string bytes, Duration delay = {});
  void say_next();

  Site& site_;
  const Duration timeout_;
  const Duration guard_;
  const bool echoes_ = world.random.percent(50);
  const bool is_verbose_ = world.random.percent(80);
  const bool answers_escape_ = world.random.percent(80);
  std::string input_;
  std::string line_;
  int message_ = 0;
  int codes_ = 0;
  /// The manual admits a wrong reply after two faults in a row, so these commands are spared.
  int spared_commands_ = 0;
  bool has_spoken_in_vain_ = false;
  Instant last_active_;
  std::deque<Output> output_;
  Timer timer_{outside()};
};

/// The numbers in `text` that follow the byte `opening`.
std::vector<int> numbers_after(char opening, std::string_view text);

}  // namespace hwd::sim
