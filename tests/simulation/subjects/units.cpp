#include "tests/simulation/subjects/units.hpp"

#include <algorithm>

#include "hal/modbus/values.hpp"
#include "tests/simulation/rules.hpp"

namespace hwd::sim {
namespace {

constexpr char vendor_function = 0x42;
constexpr std::size_t request_size = 8;
constexpr auto longest_gap_in_reply = 16ms;

std::string with_word(std::string bytes, int word) {
  modbus::append_word(bytes, word);
  return bytes;
}

std::string line_noise() {
  const int size = world.random.between(0, 2);
  return std::string(size, world.random.one_of({'\0', '\xff'}));
}

}  // namespace

std::string Question::request() const {
  if (form == Form::line) return fmt::format("AT{}\r", number);
  if (form == Form::write) return modbus::frame_of(unit, modbus::write_pdu(6, number, {1}));
  if (form != Form::vendor) return modbus::frame_of(unit, modbus::read_pdu(3, number, 1));
  return modbus::frame_of(unit, with_word({vendor_function}, number) + "??");
}

std::string Question::reply() const {
  if (form == Form::line) return fmt::format("\r\n[{}] OK\r\n", number);
  if (form == Form::write) return request();
  if (form == Form::refused) return modbus::frame_of(unit, "\x83\x02");
  if (form == Form::read) return modbus::frame_of(unit, with_word("\x03\x02", number));
  return modbus::frame_of(unit, with_word({vendor_function}, number) + '!');
}

Units::Units(const Site& site, bool speaks_modbus, Duration timeout, Duration guard)
    : cable("bus-tty", std::bind_front(&Units::take, this)),
      site_(site),
      speaks_modbus_(speaks_modbus),
      timeout_(timeout),
      guard_(guard),
      usual_delay_(world.random.one_of<Duration>({5ms, timeout / 4, timeout * 3 / 4 - 50ms})) {}

bool Units::meets(Fault fault, int percent) const {
  return site_.has(fault) && world.random.percent(percent);
}

int Units::answered_by(std::string_view reply, int asked) {
  const auto is_its = [this, reply](const Question& question) {
    return question.times_sent > 0 &&
           (speaks_modbus_ ? reply == question.reply()
                           : reply.ends_with(question.reply().substr(2)));
  };
  if (asked > 0 && is_its(question(asked))) return asked;
  const auto found = std::find_if(questions.rbegin(), questions.rend(), is_its);
  return found == questions.rend() ? 0 : found->number;
}

void Units::take(std::string_view bytes) {
  input_ += bytes;
  while (true) {
    const std::size_t size = speaks_modbus_ ? request_size : input_.find('\r') + 1;
    if (size == 0 || size > input_.size()) return;
    const int number =
        speaks_modbus_ ? static_cast<int>(modbus::word_at(input_, 2)) : std::stoi(input_.substr(2));
    input_.erase(0, size);
    take_request(number);
  }
}

void Units::take_request(int number) {
  Question& asked = question(number);
  trace("unit {} gets question {}", asked.unit, number);
  rules::a_request_goes_out_once(number, ++asked.times_sent);
  asked.arrived_at = world.now;
  on_request(asked);
  for (const auto& [id, other] : units_) {
    if (other.waiting.empty() || other.is_behind || other.is_untellable) continue;
    if (id != asked.unit && question(other.waiting.front()).is_probe) continue;
    if (first_intrusion.first == 0) first_intrusion = {number, other.waiting.front()};
  }
  Unit& unit = units_[asked.unit];
  if (unit.waiting.empty()) unit = {.is_untellable = unit.is_untellable && stays_untellable};
  asked.is_untellable = unit.is_untellable;
  unit.waiting.push_back(number);
  if (unit.waiting.size() == 1) answer_next(unit);
}

void Units::answer_next(Unit& unit) {
  if (unit.waiting.empty()) return;
  const Question& asked = question(unit.waiting.front());
  const bool is_missing =
      meets(Fault::missing_replies, 15) ||
      (site_.has(Fault::missing_replies) && world.now < dead_until_[asked.unit]);
  const bool is_late = !is_missing && meets(Fault::late_replies, 15);
  const bool is_damaged = speaks_modbus_ && meets(Fault::noise, 10);
  // This is what the manual admits: a late reply, and then another fault before hwd is in step.
  if (unit.is_behind && (is_missing || is_late || is_damaged)) lose_track(unit);
  if (is_missing) {
    trace("unit {} leaves out its reply to {}", asked.unit, asked.number);
    if (unit.waiting.size() == 1) on_silence(asked);
    unit.waiting.pop_front();
    return answer_next(unit);
  }
  unit.is_behind |= is_late;
  std::string reply = asked.reply();
  if (is_damaged) reply[reply.size() - 3] ^= 0x10;
  if (meets(Fault::noise, 30))
    reply = speaks_modbus_ ? line_noise() + reply : "\r\nRING\r\n" + reply;
  const Duration delay = is_late ? asked.allowed + world.random.between(0ms, guard_ + 2 * timeout_)
                                 : world.random.between(1ms, usual_delay_);
  later(delay, [=, this, &unit] { begin_reply(unit, reply, !is_damaged); });
}

void Units::begin_reply(Unit& unit, const std::string& reply, bool is_whole) {
  if (!is_talking_) return send_reply(unit, reply, is_whole);
  later(5ms, [=, this, &unit] { begin_reply(unit, reply, is_whole); });
}

void Units::send_reply(Unit& unit, std::string rest, bool is_whole) {
  Question& asked = question(unit.waiting.front());
  const int most = static_cast<int>(rest.size());
  // Three pieces at most, so that a healthy reply ends in time.
  const bool is_cut = most > 3 && meets(Fault::split_replies, 60);
  const int size = is_cut ? world.random.between(std::max(1, most / 2), most - 1) : most;
  const bool has_tail = !is_cut && speaks_modbus_ && meets(Fault::noise, 30);
  is_whole = cable.send(rest.substr(0, size) + (has_tail ? line_noise() : "")) && is_whole;
  trace("unit {} sends {} bytes of its reply to {}", asked.unit, size, asked.number);
  is_talking_ = is_cut;
  if (is_cut) {
    return later(world.random.between(0ms, longest_gap_in_reply),
                 [=, this, &unit] { send_reply(unit, rest.substr(size), is_whole); });
  }
  if (is_whole) asked.answered_at = world.now;
  unit.waiting.pop_front();
  answer_next(unit);
}

void Units::lose_track(Unit& unit) {
  trace("the replies of a unit can no longer be told apart");
  unit.is_untellable = true;
  for (const int number : unit.waiting) question(number).is_untellable = true;
}

void Units::daemon_forgot(bool has_crashed) {
  // A daemon that stops waits at least 1.5 s for a reply.
  const bool has_waited = !has_crashed && timeout_ < 1500ms;
  for (auto& [id, unit] : units_) {
    if (!unit.waiting.empty() && (!has_waited || unit.is_behind)) lose_track(unit);
  }
}

bool Units::are_idle() const {
  return std::ranges::all_of(units_, [](const auto& unit) { return unit.second.waiting.empty(); });
}

}  // namespace hwd::sim
