#pragma once

#include <hwd/common.hpp>

#include <atomic>
#include <deque>
#include <map>
#include <mutex>
#include <vector>

#include "client_lib/core/socket.hpp"

namespace hwd::detail {

/// Runs a client's subscriptions, claims and locks behind one pollable descriptor, and tells the
/// application what happens to them. Any thread may call it; one at a time dispatches.
class EventLoop {
 public:
  class Task {
   public:
    virtual ~Task() = default;
    /// Its descriptor is readable or its time has come. It may also be run for no reason.
    virtual void run() = 0;
  };

  explicit EventLoop(std::function<void(const Notice&)> on_notice);

  int fd() const { return epoll_.get(); }

  void add(std::shared_ptr<Task> task);
  void remove(Task* task);
  /// Throws Error(`limit`).
  void listen(Task* task, int fd);
  /// Whether a descriptor that it listens to also counts when it is writable.
  void listen_for_room(Task* task, int fd, bool wanted);
  void ignore(int fd);
  /// Runs the task by `when` at the latest.
  void schedule(Task* task, Deadline when);
  /// Replaces the task's time.
  void reschedule(Task* task, std::optional<Deadline> when);

  /// These turn the tasks' own troubles into one `disconnected` and one `reconnected` per outage.
  void went_down(Task* task, const std::string& why);
  void came_up(Task* task);

  /// Queues a notice, so that the application is never called with a task's lock held.
  void notify(Notice notice);
  /// It may be called only from within dispatch().
  void deliver_notices();

  /// Runs what is ready. A nested or concurrent call does nothing.
  void dispatch();
  /// Dispatches until stop(), and reports callbacks that throw.
  void run();
  void stop();

 private:
  struct Entry {
    std::shared_ptr<Task> task;
    std::optional<Deadline> due;
    bool down = false;
  };

  std::vector<std::shared_ptr<Task>> ready_tasks();
  void report_failure(const char* what);
  /// Needs `mutex_`.
  void arm_timer();

  const std::function<void(const Notice&)> on_notice_;
  const UniqueFd epoll_;
  const UniqueFd timer_;
  std::atomic<bool> dispatching_ = false;
  std::atomic<bool> stopped_ = false;

  std::mutex mutex_;
  std::map<Task*, Entry> entries_;
  std::deque<Notice> notices_;
  bool outage_ = false;
};

}  // namespace hwd::detail
