#pragma once

#include <memory>
#include <string>

#include "daemon/beidou/store.hpp"
#include "runtime/log.hpp"
#include "runtime/worker.hpp"

namespace hwd::daemon {

/// A Store on a thread of its own. Jobs run in order; each takes (Store&) and must own all that it
/// touches. `done` is as in Worker::ask().
class Storage {
 public:
  /// `on_replaced` follows a job that found the database damaged and began a new one.
  Storage(Loop& loop, std::filesystem::path path, const Store::Settings& settings,
          Callback on_replaced);

  template <class Job, class Then>
  void read(Job job, Then done) {
    ask(false, std::move(job), std::move(done));
  }

  template <class Job, class Then>
  void write(Job job, Then done) {
    ask(true, std::move(job), std::move(done));
  }

  /// Closes the file after the queued jobs, and those that follow from them. Once it is
  /// closed, jobs are dropped, since a successor may have the file.
  void close(Callback closed);

  /// The latest failure, until a write succeeds, or a read if only reads have failed.
  const std::string& failure() const { return failure_; }

 private:
  template <class Job, class Then>
  void ask(bool writes, Job job, Then done) {
    if (closed_) return;
    ++jobs_;
    worker_.ask([store = store_, job = std::move(job)]() mutable { return job(*store); },
                [this, writes, done = std::move(done)](const Error* error, auto result) mutable {
                  note(error, writes);
                  done(error, std::move(result));
                });
  }

  void note(const Error* error, bool wrote);

  std::shared_ptr<Store> store_;
  Callback on_replaced_;
  std::uint64_t jobs_ = 0;
  bool closed_ = false;
  std::string failure_;
  bool write_failed_ = false;
  log::Throttle failure_log_;
  Worker worker_;
};

}  // namespace hwd::daemon
