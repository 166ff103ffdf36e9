#include <fmt/format.h>
#include <termios.h>
#include <unistd.h>

#include <csignal>
#include <utility>

#include "cli/serial/io.hpp"
#include "protocol/core/text.hpp"

namespace hwd::cli {
namespace {

// These are global, because a signal handler can reach nothing else.
termios users_settings;
termios raw_settings;

void restore_terminal() { tcsetattr(STDIN_FILENO, TCSANOW, &users_settings); }

void restore_and_die(int number) {
  restore_terminal();
  std::signal(number, SIG_DFL);
  raise(number);
}

void restore_and_stop(int) {
  restore_terminal();
  raise(SIGSTOP);
}

void make_raw_again(int) { tcsetattr(STDIN_FILENO, TCSANOW, &raw_settings); }

/// Passes every key on, and gives the terminal back however the program ends, SIGKILL apart.
class RawTerminal {
 public:
  RawTerminal() {
    tcgetattr(STDIN_FILENO, &users_settings);
    raw_settings = users_settings;
    cfmakeraw(&raw_settings);
    // Devices that end lines with a bare newline stay readable.
    raw_settings.c_oflag |= OPOST | ONLCR;

    for (int number = 1; number <= SIGRTMAX; ++number) handle(number);
    make_raw_again(0);
  }

  RawTerminal(const RawTerminal&) = delete;
  RawTerminal& operator=(const RawTerminal&) = delete;

  ~RawTerminal() {
    std::signal(SIGCONT, SIG_DFL);
    restore_terminal();
  }

 private:
  static void handle(int number) {
    for (const int harmless : {SIGCHLD, SIGURG, SIGWINCH, SIGTTIN, SIGTTOU}) {
      if (number == harmless) return;
    }
    struct sigaction action{};
    if (sigaction(number, nullptr, &action) != 0 || action.sa_handler != SIG_DFL) return;
    action.sa_flags = SA_RESTART;
    action.sa_handler = number == SIGTSTP ? restore_and_stop : restore_and_die;
    if (number == SIGCONT) action.sa_handler = make_raw_again;
    sigaction(number, &action, nullptr);
  }
};

char escape_key_from(const Invocation& in) {
  std::string name = lower_case(in.text("--escape", "]"));
  for (const std::string_view prefix : {"ctrl-", "ctrl+", "^"}) {
    if (name.size() > prefix.size() && name.starts_with(prefix)) name.erase(0, prefix.size());
  }
  if (name.size() != 1 || name[0] < '[' || name[0] > 'z' || name[0] == '`') {
    throw UsageError("--escape must be a key that is pressed with Ctrl, such as a or ]");
  }
  return static_cast<char>(name[0] & 0x1F);
}

/// What the keys do.
class Keyboard {
 public:
  explicit Keyboard(const Invocation& in)
      : in_(in),
        escape_(escape_key_from(in)),
        enter_(read_line_ending(in.text("--eol", "cr"), "--eol")),
        echo_(in.has("--echo")) {
    // A wrong one is refused now, and not at the first key.
    for (const char* delay : {"--char-delay", "--line-delay"}) in.duration(delay);
  }

  std::string escape_name() const {
    return std::string("Ctrl-") + static_cast<char>(escape_ + '@');
  }

  /// Returns false when the user quits.
  bool press(std::string_view keys, const Serial& port) {
    std::string typed;
    for (const char key : keys) {
      const bool escaped = std::exchange(escaped_, !escaped_ && key == escape_);
      if (escaped && key != escape_) {
        send(std::exchange(typed, {}), port);
        if (key == 'q' || key == 'Q' || key == '.') return false;
        attempt([&] { act(key, port); });
      } else if (!escaped_) {
        typed += key == '\r' ? enter_ : std::string(1, key);
        if (echo_) write_out(std::string(1, key == '\r' ? '\n' : key));
      }
    }
    send(typed, port);
    return true;
  }

 private:
  // The time-out is short, so that the escape key still works when the daemon or the port is stuck.
  static constexpr std::chrono::seconds patience{1};

  template <class Action>
  static void attempt(Action action) {
    try {
      action();
    } catch (const Error& error) {
      warn(error.what());
    }
  }

  void send(const std::string& bytes, const Serial& port) const {
    if (!bytes.empty()) attempt([&] { write_with_delays(in_, port, bytes, patience); });
  }

  void act(char key, const Serial& port) {
    if (key == 'b') {
      port.send_break(std::chrono::milliseconds(250), patience);
      warn("sent a break");
    } else if (key == 'd' || key == 'r') {
      const ModemLines before = port.status(patience).lines.value_or(ModemLines());
      const ModemLines now =
          key == 'd' ? port.set_dtr(!before.dtr, patience) : port.set_rts(!before.rts, patience);
      warn(fmt::format("DTR {}, RTS {}", now.dtr ? "on" : "off", now.rts ? "on" : "off"));
    } else if (key == 'e') {
      echo_ = !echo_;
      warn(echo_ ? "local echo on" : "local echo off");
    } else {
      warn(fmt::format("after {0}: q quit, b break, d DTR, r RTS, e echo, {0} itself",
                       escape_name()));
    }
  }

  const Invocation& in_;
  char escape_;
  std::string enter_;
  bool echo_;
  bool escaped_ = false;
};

}  // namespace

int serial_term(Invocation& in) {
  Keyboard keyboard(in);
  const DataOptions options{history_from(in)};
  if (!isatty(STDIN_FILENO)) {
    throw UsageError("standard input is not a terminal: in a script, use write, cat or transact");
  }

  const Serial port = in.lasting_client().serial(in.text("NAME"));
  const bool exclusive = in.has("--exclusive");
  const Lock lock = exclusive ? port.lock() : Lock();
  const auto show = [](const SerialData& data) {
    warn_of_gap(data);
    write_out(data.bytes);
  };
  const Subscription input = port.on_data(show, options);
  const Subscription state = report_availability(in);

  const RawTerminal terminal;
  warn(fmt::format("on '{0}'; {1} q quits, {1} ? lists the keys", port.name(),
                   keyboard.escape_name()));
  while (input.active() && (!exclusive || lock.active())) {
    if (!in.run_callbacks(STDIN_FILENO)) continue;
    char keys[4096];
    const ssize_t count = read(STDIN_FILENO, keys, sizeof keys);
    if (count < 0 && (errno == EINTR || errno == EAGAIN)) continue;
    if (count <= 0 || !keyboard.press({keys, static_cast<std::size_t>(count)}, port)) return 0;
  }
  // This prints what was lost.
  in.client().dispatch();
  return exit_failed;
}

}  // namespace hwd::cli
