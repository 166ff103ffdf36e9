#include "runtime/worker.hpp"

#include <pthread.h>
#include <sys/resource.h>

#include <atomic>
#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>

namespace hwd {
namespace {

std::atomic<int> abandoned_threads = 0;

std::optional<Error> attempt(const Callback& job) {
  try {
    job();
    return std::nullopt;
  } catch (const Error& error) {
    return error;
  } catch (const std::exception& error) {
    return Error(errors::internal_error, error.what());
  }
}

// Stacks of the usual 8 MiB would use up scarce addresses after some hundred devices. Where there
// are plenty, a vendor's module keeps the stack that any other program would give it.
void fit_stacks_to_address_space() {
  rlimit addresses{};
  getrlimit(RLIMIT_AS, &addresses);
  if (sizeof(void*) == 8 && addresses.rlim_cur == RLIM_INFINITY) return;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 1 << 20);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

}  // namespace

struct Worker::State : std::enable_shared_from_this<State> {
  void work() {
    std::unique_lock lock(mutex);
    while (true) {
      changed.wait(lock, [this] { return !jobs.empty() || !loop || !is_kept; });
      if (jobs.empty()) break;
      Callback job = std::move(jobs.front());
      lock.unlock();
      std::optional<Error> error = attempt(job);
      job = nullptr;
      lock.lock();
      jobs.pop_front();
      if (loop)
        loop->post([self = shared_from_this(), error = std::move(error)] { self->finish(error); });
    }
    is_working = false;
    if (abandoned) --abandoned_threads;
  }

  void finish(const std::optional<Error>& error) {
    if (waiting.empty()) return;
    if (waiting.size() == 1 && !is_kept && thread.joinable()) thread.join();
    const Done done = std::move(waiting.front());
    waiting.pop_front();
    if (done) done(error ? &*error : nullptr);
  }

  std::mutex mutex;
  std::condition_variable changed;
  /// It is null once the Worker is gone.
  Loop* loop = nullptr;
  bool abandoned = false;
  bool is_kept = false;
  bool is_working = false;
  /// The running job keeps its place until it ends.
  std::deque<Callback> jobs;

  /// Only the loop's thread touches these, so that what a `done` holds is destroyed there.
  std::deque<Done> waiting;
  std::thread thread;
};

Worker::Worker(Loop& loop, Thread thread) : state_(std::make_shared<State>()) {
  state_->loop = &loop;
  state_->is_kept = thread == Thread::kept;
}

Worker::~Worker() {
  state_->waiting.clear();
  std::unique_lock lock(state_->mutex);
  state_->loop = nullptr;
  const bool busy = state_->abandoned = !state_->jobs.empty();
  if (busy) ++abandoned_threads;
  lock.unlock();

  state_->changed.notify_one();
  if (busy) {
    state_->thread.detach();
  } else if (state_->thread.joinable()) {
    state_->thread.join();
  }
}

void Worker::run(Callback job, Done done) {
  state_->waiting.push_back(std::move(done));
  try {
    const std::lock_guard lock(state_->mutex);
    if (!state_->is_working) {
      if (state_->thread.joinable()) state_->thread.join();
      state_->thread = start_thread([state = state_] { state->work(); });
      state_->is_working = true;
    }
    state_->jobs.push_back(std::move(job));
  } catch (const std::system_error& failure) {
    const Error error(errors::limit, std::string("cannot start a thread (") + failure.what() +
                                         "); the limit on tasks or on memory is reached");
    return state_->loop->post([state = state_, error] { state->finish(error); });
  }
  state_->changed.notify_one();
}

bool Worker::any_abandoned() { return abandoned_threads > 0; }

std::thread start_thread(Callback body) {
  static std::once_flag stacks_fitted;
  std::call_once(stacks_fitted, fit_stacks_to_address_space);
  struct Masked {
    Masked() {
      sigset_t handled;
      sigemptyset(&handled);
      for (const int number : {SIGHUP, SIGINT, SIGTERM}) sigaddset(&handled, number);
      pthread_sigmask(SIG_BLOCK, &handled, &before);
    }
    ~Masked() { pthread_sigmask(SIG_SETMASK, &before, nullptr); }
    sigset_t before{};
  } const while_starting;
  return std::thread(std::move(body));
}

}  // namespace hwd
