// Takes the place of runtime/worker.cpp. A job runs on the one thread, after a delay that the seed
// draws, and its `done` after another.
#include "runtime/worker.hpp"

#include <deque>
#include <utility>

#include "tests/simulation/world/system.hpp"

namespace hwd::sim {
namespace {

Duration blocked_time{};

Duration worker_pause() { return world.random.between(10us, world.worker_delay); }

}  // namespace

void block_for(Duration time) { blocked_time += time; }

}  // namespace hwd::sim

namespace hwd {

struct Worker::State : std::enable_shared_from_this<State> {
  void begin_next() {
    sim::later(sim::worker_pause(), [self = shared_from_this()] { self->work(); });
  }

  void work() {
    // A process takes its threads with it.
    if (process != sim::process_number()) return;
    std::optional<Error> failure;
    try {
      jobs.front()();
    } catch (const Error& error) {
      failure = error;
    } catch (const std::exception& error) {
      failure.emplace(errors::internal_error, error.what());
    }
    const sim::Duration blocked = std::exchange(sim::blocked_time, {});
    const auto self = shared_from_this();
    last_report = std::max(last_report, sim::world.now + blocked + sim::worker_pause());
    sim::later(last_report - sim::world.now, [self, failure] { self->report(failure); });
    sim::later(blocked, [self] {
      self->jobs.pop_front();
      if (!self->jobs.empty()) self->begin_next();
    });
  }

  void report(const std::optional<Error>& failure) {
    if (waiting.empty()) return;
    const Done done = std::move(waiting.front());
    waiting.pop_front();
    if (done) done(failure ? &*failure : nullptr);
  }

  int process = sim::process_number();
  std::deque<Callback> jobs;
  std::deque<Done> waiting;
  sim::Instant last_report;
};

bool Worker::any_abandoned() { return false; }

Worker::Worker(Loop&, Thread) : state_(std::make_shared<State>()) {}
Worker::~Worker() { state_->waiting.clear(); }

void Worker::run(Callback job, Done done) {
  state_->jobs.push_back(std::move(job));
  state_->waiting.push_back(std::move(done));
  if (state_->jobs.size() == 1) state_->begin_next();
}

}  // namespace hwd
