#pragma once

#include <memory>
#include <string>

#include "daemon/store/database_file.hpp"
#include "runtime/log.hpp"
#include "runtime/worker.hpp"

namespace hwd::daemon {

/// Gives a database a thread of its own, so that the loop never waits for the disk. `Tables` holds
/// the queries of one format, and has `DatabaseFile& file()`. Jobs run in order. Each takes
/// (Tables&) and must own all else that it touches. `done` is as in Worker::ask().
template <class Tables>
class DatabaseWorker {
 public:
  /// `on_replaced` is called after a job that found the file damaged and began a new one.
  DatabaseWorker(Loop& loop, std::shared_ptr<Tables> tables, Callback on_replaced)
      : tables_(std::move(tables)),
        on_replaced_(std::move(on_replaced)),
        worker_(loop, Worker::Thread::kept) {}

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
  void close(Callback closed) {
    worker_.run([tables = tables_] { tables->file().close(); },
                [this, jobs = jobs_, closed = std::move(closed)](const Error*) {
                  // A job that followed from an earlier one has opened the file again.
                  if (jobs != jobs_) return close(closed);
                  closed_ = true;
                  closed();
                });
  }

  /// The latest failure. A write that succeeds clears it, and so does a read if no write failed.
  const std::string& failure() const { return failure_; }

 private:
  template <class Job, class Then>
  void ask(bool writes, Job job, Then done) {
    if (closed_) return;
    ++jobs_;
    worker_.ask([tables = tables_, job = std::move(job)]() mutable { return job(*tables); },
                [this, writes, done = std::move(done)](const Error* error, auto result) mutable {
                  note_outcome(error, writes);
                  done(error, std::move(result));
                });
  }

  void note_outcome(const Error* error, bool wrote) {
    if (error && error->name() == errors::storage_error) {
      if (failure_ != error->what()) failure_log_.warning(error->what());
      failure_ = error->what();
      write_failed_ = write_failed_ || wrote;
    } else if (!error && (wrote || !write_failed_)) {
      failure_.clear();
      write_failed_ = false;
    }
    if (tables_->file().take_replaced()) on_replaced_();
  }

  std::shared_ptr<Tables> tables_;
  Callback on_replaced_;
  std::uint64_t jobs_ = 0;
  bool closed_ = false;
  std::string failure_;
  bool write_failed_ = false;
  log::Throttle failure_log_;
  Worker worker_;
};

}  // namespace hwd::daemon
