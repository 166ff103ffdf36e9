#include "cli/top/screen.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <hwd/common.hpp>

#include <cstdlib>

#include "cli/core/columns.hpp"
#include "cli/core/output.hpp"
#include "protocol/core/text.hpp"

namespace hwd::cli {
namespace {

// The alternate screen, with no cursor and no wrapping, and the way back.
constexpr std::string_view enter_screen = "\x1b[?1049h\x1b[?25l\x1b[?7l";
constexpr std::string_view leave_screen = "\x1b[?7h\x1b[?25h\x1b[?1049l";
constexpr char redraw_key = '\f';

/// The bytes of the first key, which may be an escape sequence.
std::string_view first_key(std::string_view bytes) {
  if (!bytes.starts_with("\x1b[") && !bytes.starts_with("\x1bO")) return bytes.substr(0, 1);
  const std::size_t last = bytes.find_first_not_of("0123456789;", 2);
  return last == bytes.npos ? bytes : bytes.substr(0, last + 1);
}

std::optional<Key> key_of(std::string_view bytes) {
  constexpr std::pair<std::string_view, Key> keys[] = {
      {"q", Key::quit},          {"Q", Key::quit},      {"k", Key::up},
      {"\x1b[A", Key::up},       {"\x1bOA", Key::up},   {"j", Key::down},
      {"\x1b[B", Key::down},     {"\x1bOB", Key::down}, {"b", Key::page_up},
      {"\x1b[5~", Key::page_up}, {" ", Key::page_down}, {"\x1b[6~", Key::page_down},
      {"\x1b[H", Key::home},     {"\x1bOH", Key::home}, {"\x1b[1~", Key::home},
      {"\x1b[F", Key::end},      {"\x1bOF", Key::end},  {"\x1b[4~", Key::end}};
  for (const auto& [sequence, key] : keys) {
    if (sequence == bytes) return key;
  }
  return std::nullopt;
}

}  // namespace

bool Screen::is_available() {
  const char* const type = std::getenv("TERM");
  return isatty(STDOUT_FILENO) && !(type && std::string_view(type) == "dumb");
}

Screen::Screen() {
  sigemptyset(&handled_);
  for (const int number :
       {SIGWINCH, SIGCONT, SIGTSTP, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM}) {
    sigaddset(&handled_, number);
  }
  signals_.reset(signalfd(-1, &handled_, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!signals_) throw std::runtime_error("cannot watch signals: " + error_text(errno));
  take();
}

Screen::~Screen() { give_back(); }

void Screen::take() {
  // In the background this stops the program until `fg`, while signals can still end it.
  tcdrain(STDOUT_FILENO);
  sigprocmask(SIG_BLOCK, &handled_, &users_mask_);
  tcgetattr(STDOUT_FILENO, &users_modes_);
  set_up();
}

void Screen::set_up() {
  termios modes = users_modes_;
  modes.c_lflag &= ~(ICANON | ECHO);
  // Ctrl-S would block a write, and the signals with it.
  modes.c_iflag &= ~IXON;
  modes.c_cc[VMIN] = 1;
  modes.c_cc[VTIME] = 0;
  tcsetattr(STDOUT_FILENO, TCSANOW, &modes);
  write_out(enter_screen);
  measure();
}

void Screen::give_back() {
  try {
    // On a terminal with no alternate screen, the prompt then comes below the table.
    write_out(fmt::format("\x1b[{};1H\x1b[2K{}", height_, leave_screen));
  } catch (const std::runtime_error&) {
    // The terminal has hung up.
  }
  tcsetattr(STDOUT_FILENO, TCSANOW, &users_modes_);
  sigprocmask(SIG_SETMASK, &users_mask_, nullptr);
}

void Screen::measure() {
  winsize size{};
  ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
  // A serial console does not know its size.
  width_ = size.ws_col > 0 ? size.ws_col : 80;
  height_ = size.ws_row > 0 ? size.ws_row : 24;
  shown_.assign(height_, std::nullopt);
}

void Screen::draw(std::vector<ScreenLine> lines) {
  lines.resize(height_);
  std::string out;
  for (std::size_t row = 0; row < height_; ++row) {
    const ScreenLine& line = lines[row];
    if (shown_[row] == line) continue;
    shown_[row] = line;
    out += fmt::format("\x1b[{};1H\x1b[2K", row + 1);
    out += line.is_heading ? "\x1b[7m" + padded_to(line.text, width_) + "\x1b[m"
                           : cut_to(line.text, width_);
  }
  write_text(out);
}

std::vector<Key> Screen::wait(int fd, std::chrono::milliseconds limit) {
  pollfd watched[] = {{signals_.get(), POLLIN, 0},
                      {STDOUT_FILENO, 0, 0},
                      {isatty(STDIN_FILENO) ? STDIN_FILENO : -1, POLLIN, 0},
                      {fd, POLLIN, 0}};
  poll(watched, std::size(watched), limit == forever ? -1 : static_cast<int>(limit.count()));
  if (watched[0].revents) {
    // Ctrl-Z discards the input, so a read might now block.
    handle_signals();
    return {};
  }
  if (watched[1].revents) return {Key::quit};
  return watched[2].revents ? read_keys() : std::vector<Key>();
}

void Screen::handle_signals() {
  for (signalfd_siginfo info{}; read(signals_.get(), &info, sizeof info) > 0;) {
    const int number = static_cast<int>(info.ssi_signo);
    if (number == SIGWINCH) {
      measure();
    } else if (number == SIGCONT) {
      // After a SIGSTOP the shell has used the terminal, so it must be set up again.
      set_up();
    } else {
      give_back();
      raise(number);
      take();
    }
  }
}

std::vector<Key> Screen::read_keys() {
  char buffer[256];
  const ssize_t size = read(STDIN_FILENO, buffer, sizeof buffer);
  if (size < 0 && (errno == EINTR || errno == EAGAIN)) return {};
  if (size <= 0) return {Key::quit};
  std::vector<Key> keys;
  for (std::string_view rest(buffer, size); !rest.empty();) {
    const std::string_view bytes = first_key(rest);
    if (bytes.front() == redraw_key) measure();
    if (const auto key = key_of(bytes)) keys.push_back(*key);
    rest.remove_prefix(bytes.size());
  }
  return keys;
}

}  // namespace hwd::cli
