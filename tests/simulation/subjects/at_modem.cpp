#include "tests/simulation/subjects/at_modem.hpp"

#include <algorithm>
#include <charconv>

namespace hwd::sim {

std::vector<int> numbers_after(char opening, std::string_view text) {
  std::vector<int> numbers;
  for (std::size_t place = 0; (place = text.find(opening, place)) != text.npos;) {
    int number = 0;
    const char* const end = text.data() + text.size();
    const char* const next = std::from_chars(text.data() + ++place, end, number).ptr;
    // A number that was cut off is another number.
    if (number > 0 && next != end && std::string_view(">}]\r").find(*next) != text.npos)
      numbers.push_back(number);
  }
  return numbers;
}

void AtModem::receive(std::string_view bytes) {
  trace("the modem gets {}", Json(bytes).dump());
  last_active_ = world.now;
  input_ += bytes;
  work();
}

void AtModem::work() {
  while (!input_.empty() && output_.empty()) {
    std::size_t size = 0;
    if (message_ > 0) {
      size = std::min(input_.find_first_of("\r\x1a\x1b"), input_.size() - 1) + 1;
    } else {
      size = std::min(input_.find('\r'), input_.size() - 1) + 1;
    }
    const std::string piece = input_.substr(0, size);
    input_.erase(0, size);
    // Outside a prompt it ignores an ESC, and so does not echo it.
    if (message_ == 0 && piece == "\x1b") continue;
    if (echoes_) say(piece);
    line_ += piece;
    if (message_ > 0) {
      take_text(piece.back());
    } else if (piece.back() == '\r') {
      execute(std::exchange(line_, {}));
    }
  }
}

void AtModem::take_text(char byte) {
  if (byte == '\r') return say("\r\n> ");
  if (byte != '\x1a' && byte != '\x1b') return;
  const int message = std::exchange(message_, 0);
  const std::string text = std::exchange(line_, {});
  if (byte == '\x1b') return answers_escape_ ? say(ok(), 1ms) : void();
  on_message(message, text);
  say(lines(fmt::format("+CMGS: <{}>", message)), draw_delay());
  say(ok());
}

void AtModem::execute(const std::string& line) {
  const std::vector<int> numbers = numbers_after('=', line);
  if (line.find("AT") == line.npos || numbers.empty()) return;
  const int number = numbers.front();
  if (spared_commands_ == 0 && site_.has(Fault::missing_replies) && world.random.percent(15)) {
    spared_commands_ = 3;
    return trace("the modem loses question {}", number);
  }
  const Duration delay = draw_delay();
  if (line.find("+CMGS") != line.npos) {
    message_ = number;
    return say("\r\n> ", delay);
  }
  if (line.find("+CMGR") != line.npos) {
    const char* const text = is_verbose_ ? world.random.one_of({"OK", "RING", "> "}) : "0";
    say(lines(fmt::format("+CMGR: \"REC READ\",\"+1\",,\"\"\r\n{}\r\n<{}>", text, number)), delay);
  } else {
    say(lines(fmt::format("+ID: <{}>", number)), delay);
  }
  const std::string result = world.random.percent(20) ? lines("+CME ERROR: 3") : ok();
  say(result, world.random.between(0ms, 10ms));
}

Duration AtModem::draw_delay() {
  if (spared_commands_ > 0) {
    --spared_commands_;
  } else if (site_.has(Fault::late_replies) && world.random.percent(15)) {
    spared_commands_ = 3;
    return world.random.between(timeout_, timeout_ + guard_ + timeout_ / 2);
  }
  return world.random.between(1ms, timeout_ / 5);
}

std::string AtModem::lines(const std::string& text) const {
  return (is_verbose_ ? "\r\n" : "") + text + "\r\n";
}

void AtModem::announce() {
  // A modem keeps its news to itself while it takes a line or a text.
  if (message_ > 0 || !line_.empty()) return;
  const int code = ++codes_;
  const char* const form = world.random.one_of(
      {"+CMTI: \"SM\",{{{}}}", "+NEWS: {{{}}}", "+CMT: \"{{{}}}\",,\"\"\r\nOK"});
  const auto place = std::ranges::find(output_, false, &Output::goes_on);
  const bool is_next = place == output_.begin();
  output_.insert(place, {.bytes = lines(fmt::format(fmt::runtime(form), code)), .code = code});
  if (is_next && !timer_.pending()) say_next();
}

void AtModem::say(std::string bytes, Duration delay) {
  std::size_t size = bytes.size();
  if (site_.has(Fault::split_replies)) size = world.random.between(1, static_cast<int>(size));
  output_.push_back({bytes.substr(0, size), delay});
  if (size < bytes.size()) output_.push_back({bytes.substr(size), 2ms, true});
  if (!timer_.pending()) say_next();
}

void AtModem::say_next() {
  if (output_.empty()) return work();
  timer_.after(std::exchange(output_.front().delay, {}), [this] {
    const Output next = std::move(output_.front());
    output_.pop_front();
    trace("the modem says {}", Json(next.bytes).dump());
    last_active_ = world.now;
    has_spoken_in_vain_ |= !cable.send(next.bytes);
    if (next.code > 0) on_code(next.code);
    say_next();
  });
}

}  // namespace hwd::sim
