// Takes the place of runtime/loop.cpp and of the system's clocks.
#include <fcntl.h>
#include <poll.h>

#include <array>
#include <deque>
#include <map>
#include <utility>
#include <vector>

#include "tests/simulation/rules.hpp"

std::chrono::steady_clock::time_point std::chrono::steady_clock::now() noexcept {
  return hwd::sim::world.now;
}

std::chrono::system_clock::time_point std::chrono::system_clock::now() noexcept {
  return time_point(hwd::sim::world.now.time_since_epoch() + hwd::sim::world.wall_offset);
}

namespace hwd::sim {
namespace {

constexpr std::array<short, 3> conditions{POLLIN, POLLOUT, POLLPRI};
// Far more steps than any burst of work takes, so only a daemon that spins reaches it.
constexpr int most_steps_without_rest = 200'000;

struct Watched {
  int fd = -1;
  /// By the index of their condition.
  std::array<Callback, 3> callbacks;
};

struct Agenda {
  using TimerKey = std::pair<Instant, std::uint64_t>;

  std::uint64_t last_number = 0;
  std::map<TimerKey, Callback> timers;
  /// Like Asio's, these run in the order in which they were posted.
  std::map<std::uint64_t, Callback> posted;
  std::map<std::uint64_t, Watched*> watches;
  /// The watch and the condition of each that the last poll found ready.
  std::vector<std::pair<std::uint64_t, std::size_t>> ready;
  bool is_told_to_stop = false;
} agenda;

void poll_watches() {
  static std::vector<pollfd> polled;
  static std::vector<std::pair<std::uint64_t, const Watched*>> owners;
  polled.clear();
  owners.clear();
  for (const auto& [number, watched] : agenda.watches) {
    short events = 0;
    for (std::size_t i = 0; i < conditions.size(); ++i) {
      if (watched->callbacks[i]) events = static_cast<short>(events | conditions[i]);
    }
    if (events == 0) continue;
    polled.push_back({watched->fd, events, 0});
    owners.emplace_back(number, watched);
  }
  if (poll(polled.data(), polled.size(), 0) <= 0) return;
  for (std::size_t each = 0; each < polled.size(); ++each) {
    for (std::size_t i = 0; i < conditions.size(); ++i) {
      const bool is_met = polled[each].revents & (conditions[i] | POLLHUP | POLLERR);
      if (is_met && owners[each].second->callbacks[i])
        agenda.ready.emplace_back(owners[each].first, i);
    }
  }
}

Callback take_ready(std::size_t index) {
  const auto [number, condition] = agenda.ready[index];
  agenda.ready.erase(agenda.ready.begin() + static_cast<std::ptrdiff_t>(index));
  const auto watch = agenda.watches.find(number);
  if (watch == agenda.watches.end()) return {};
  return std::exchange(watch->second->callbacks[condition], nullptr);
}

bool is_a_timer_due() {
  return !agenda.timers.empty() && agenda.timers.begin()->first.first <= world.now;
}

/// Returns false if nothing is ready.
bool run_one() {
  // Polling takes most of the time, so it is done only now and then while there is other work.
  const bool has_other_work = !agenda.posted.empty() || is_a_timer_due();
  if (agenda.ready.empty() && (!has_other_work || world.random.percent(20))) poll_watches();
  const std::size_t choices = agenda.ready.size() + !agenda.posted.empty() + is_a_timer_due();
  if (choices == 0) return false;

  const std::size_t choice = world.random.next() % choices;
  Callback callback;
  if (choice < agenda.ready.size()) {
    callback = take_ready(choice);
  } else if (choice == agenda.ready.size() && !agenda.posted.empty()) {
    callback = std::move(agenda.posted.extract(agenda.posted.begin()).mapped());
  } else {
    callback = std::move(agenda.timers.extract(agenda.timers.begin()).mapped());
  }
  world.now += world.random.between(1us, 10us);
  try {
    if (callback) callback();
  } catch (const std::exception& error) {
    rules::nothing_is_thrown_into_the_loop(error.what());
  }
  return true;
}

}  // namespace

void reset_world(std::uint64_t seed, bool is_traced) {
  // A callback may own a Timer, whose destructor looks at the agenda.
  while (!agenda.timers.empty()) agenda.timers.extract(agenda.timers.begin());
  while (!agenda.posted.empty()) agenda.posted.extract(agenda.posted.begin());
  agenda = {};
  world = {.random = Random(seed),
           .now = boot_time,
           .wall_offset = 1'800'000'000s,
           .is_traced = is_traced};
}

Loop& outside() {
  static Loop loop;
  return loop;
}

void later(Duration delay, Callback callback) {
  agenda.timers[{world.now + delay, ++agenda.last_number}] = std::move(callback);
}

bool run_until(Instant limit, const std::function<bool()>& is_done, const Callback& at_rest) {
  for (int steps = 0; !world.broken_rule; ++steps) {
    if (is_done()) return true;
    rules::the_daemon_comes_to_rest(steps < most_steps_without_rest);
    if (run_one()) continue;
    steps = 0;
    at_rest();
    if (agenda.timers.empty() || agenda.timers.begin()->first.first > limit) {
      world.now = std::max(world.now, limit);
      return is_done();
    }
    world.now = std::max(world.now, agenda.timers.begin()->first.first);
  }
  return false;
}

bool take_stop_request() { return std::exchange(agenda.is_told_to_stop, false); }

void write_trace(std::string_view line) {
  fmt::print("{:11.6f}  {}\n", std::chrono::duration<double>(world.now - boot_time).count(), line);
}

}  // namespace hwd::sim

namespace hwd {

using sim::agenda;

struct Loop::State {
  /// What was posted to a loop is dropped with it.
  std::shared_ptr<bool> alive = std::make_shared<bool>();
};

Loop::Loop() : state_(std::make_unique<State>()) {}
Loop::~Loop() = default;
void Loop::stop() { agenda.is_told_to_stop = true; }
void Loop::on_signal(std::function<void(int)>) {}

void Loop::post(Callback callback) {
  agenda.posted[++agenda.last_number] = [alive = std::weak_ptr(state_->alive),
                                         callback = std::move(callback)] {
    if (!alive.expired()) callback();
  };
}

struct Timer::State {
  /// Where it stands among the timers, or by its number among what is posted.
  sim::Agenda::TimerKey key;
};

Timer::Timer(Loop&) : state_(std::make_shared<State>()) {}
Timer::~Timer() { cancel(); }

void Timer::at(Clock::time_point deadline, Callback callback) {
  cancel();
  state_->key = {deadline, ++agenda.last_number};
  agenda.timers[state_->key] = std::move(callback);
}

void Timer::soon(Callback callback) {
  cancel();
  state_->key = {{}, ++agenda.last_number};
  agenda.posted[state_->key.second] = std::move(callback);
}

void Timer::cancel() {
  const sim::Agenda::TimerKey key = state_->key;
  agenda.timers.extract(key);
  agenda.posted.extract(key.second);
}

bool Timer::pending() const {
  return agenda.timers.contains(state_->key) || agenda.posted.contains(state_->key.second);
}

struct FdWatch::State : sim::Watched {
  std::uint64_t number = ++agenda.last_number;
};

FdWatch::FdWatch(Loop&, int fd) : state_(std::make_shared<State>()) {
  if (fcntl(fd, F_SETFL, O_NONBLOCK) != 0) throw std::system_error(errno, std::generic_category());
  state_->fd = fd;
  agenda.watches[state_->number] = state_.get();
}

FdWatch::~FdWatch() { agenda.watches.erase(state_->number); }
void FdWatch::when_readable(Callback callback) { state_->callbacks[0] = std::move(callback); }
void FdWatch::when_writable(Callback callback) { state_->callbacks[1] = std::move(callback); }
void FdWatch::when_hung_up(Callback callback) { state_->callbacks[2] = std::move(callback); }

bool is_hung_up(int fd) {
  pollfd watched{fd, 0, 0};
  return poll(&watched, 1, 0) > 0;
}

}  // namespace hwd
