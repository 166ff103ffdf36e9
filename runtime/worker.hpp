#pragma once

#include <hwd/error.hpp>

#include <memory>
#include <optional>
#include <thread>

#include "runtime/loop.hpp"

namespace hwd {

/// The end of something asynchronous: null for success.
using Done = std::function<void(const Error* error)>;

/// A thread for what may block. Jobs run one at a time, in order.
class Worker {
 public:
  /// A thread that is not kept ends whenever it has no job.
  enum class Thread { per_burst, kept };

  explicit Worker(Loop& loop, Thread thread = Thread::per_burst);
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  /// Never waits for a job. Queued jobs still run, but no `done` is called any more.
  ~Worker();

  /// Runs `job` on the thread, then `done` on the loop with what `job` threw. `job` must own all
  /// that it touches, since it can outlive the Worker's owner; `done` may capture that owner.
  /// If no thread can be started, the job is dropped and `done` gets Error(`limit`).
  void run(Callback job, Done done = {});

  /// run() for a job with a result. `done` takes (const Error*, Result); after an error the result
  /// is default-constructed.
  template <class Job, class Then>
  void ask(Job job, Then done) {
    auto result = std::make_shared<decltype(job())>();
    run([job = std::move(job), result]() mutable { *result = job(); },
        [done = std::move(done), result](const Error* error) mutable {
          done(error, std::move(*result));
        });
  }

  /// Whether the thread of a destroyed Worker is still in a job.
  static bool any_abandoned();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

/// Starts a thread that leaves all signals to the loop's.
std::thread start_thread(Callback body);

}  // namespace hwd
