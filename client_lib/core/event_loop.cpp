#include "client_lib/core/event_loop.hpp"

#include <sys/epoll.h>
#include <sys/timerfd.h>

#include <algorithm>
#include <cstdio>

#include "protocol/core/text.hpp"

namespace hwd::detail {

EventLoop::EventLoop(std::function<void(const Notice&)> on_notice)
    : on_notice_(std::move(on_notice)),
      epoll_(own_descriptor(epoll_create1(EPOLL_CLOEXEC))),
      timer_(own_descriptor(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK))) {
  listen(nullptr, timer_.get());
}

void EventLoop::add(std::shared_ptr<Task> task) {
  const std::lock_guard lock(mutex_);
  Entry& entry = entries_[task.get()];
  entry.task = std::move(task);
}

void EventLoop::remove(Task* task) {
  // Destroying the task destroys the application's callback, which must not happen under the lock.
  decltype(entries_)::node_type removed;
  const std::lock_guard lock(mutex_);
  removed = entries_.extract(task);
  if (removed && removed.mapped().due) arm_timer();
}

void EventLoop::listen(Task* task, int fd) {
  epoll_event event{EPOLLIN, {.ptr = task}};
  if (epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) != 0) {
    throw Error(errors::limit, "cannot watch a descriptor: " + error_text(errno));
  }
}

void EventLoop::listen_for_room(Task* task, int fd, bool wanted) {
  epoll_event event{wanted ? EPOLLIN | EPOLLOUT : EPOLLIN, {.ptr = task}};
  epoll_ctl(epoll_.get(), EPOLL_CTL_MOD, fd, &event);
}

void EventLoop::ignore(int fd) { epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, fd, nullptr); }

void EventLoop::schedule(Task* task, Deadline when) {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(task);
  if (found == entries_.end()) return;
  std::optional<Deadline>& due = found->second.due;
  if (due && *due <= when) return;
  due = when;
  arm_timer();
}

void EventLoop::reschedule(Task* task, std::optional<Deadline> when) {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(task);
  if (found != entries_.end() && std::exchange(found->second.due, when) != when) arm_timer();
}

void EventLoop::arm_timer() {
  std::optional<Deadline> first;
  if (stopped_ || !notices_.empty()) first = Clock::now();
  for (const auto& [task, entry] : entries_) {
    if (entry.due && (!first || *entry.due < *first)) first = entry.due;
  }
  itimerspec setting{};
  if (first) {
    const auto left = std::max<std::int64_t>((*first - Clock::now()).count(), 1);
    static_assert(std::is_same_v<Clock::period, std::nano>);
    setting.it_value.tv_sec = static_cast<time_t>(left / std::nano::den);
    setting.it_value.tv_nsec = static_cast<long>(left % std::nano::den);
  }
  // Setting the timer also clears an earlier expiry.
  timerfd_settime(timer_.get(), 0, &setting, nullptr);
}

void EventLoop::went_down(Task* task, const std::string& why) {
  const std::lock_guard lock(mutex_);
  if (const auto found = entries_.find(task); found != entries_.end()) found->second.down = true;
  if (std::exchange(outage_, true)) return;
  notices_.push_back({Notice::Kind::disconnected, {}, why});
  arm_timer();
}

void EventLoop::came_up(Task* task) {
  const std::lock_guard lock(mutex_);
  if (const auto found = entries_.find(task); found != entries_.end()) found->second.down = false;
  const auto is_down = [](const auto& entry) { return entry.second.down; };
  if (!outage_ || std::ranges::any_of(entries_, is_down)) return;
  outage_ = false;
  notices_.push_back({Notice::Kind::reconnected, {}, "the daemon is back"});
  arm_timer();
}

void EventLoop::notify(Notice notice) {
  const std::lock_guard lock(mutex_);
  notices_.push_back(std::move(notice));
  arm_timer();
}

void EventLoop::deliver_notices() {
  std::unique_lock lock(mutex_);
  while (!notices_.empty() && !stopped_) {
    const Notice notice = std::move(notices_.front());
    notices_.pop_front();
    arm_timer();
    lock.unlock();
    if (on_notice_) on_notice_(notice);
    lock.lock();
  }
}

std::vector<std::shared_ptr<EventLoop::Task>> EventLoop::ready_tasks() {
  epoll_event events[64];
  const int count = epoll_wait(epoll_.get(), events, std::size(events), 0);

  std::vector<std::shared_ptr<Task>> ready;
  const std::lock_guard lock(mutex_);
  for (const epoll_event& event : std::span(events, std::max(count, 0))) {
    if (event.data.ptr) {
      const auto found = entries_.find(static_cast<Task*>(event.data.ptr));
      if (found != entries_.end()) ready.push_back(found->second.task);
      continue;
    }
    for (auto& [task, entry] : entries_) {
      if (!entry.due || *entry.due > Clock::now()) continue;
      entry.due.reset();
      ready.push_back(entry.task);
    }
    arm_timer();
  }
  return ready;
}

void EventLoop::dispatch() {
  if (dispatching_.exchange(true)) return;
  std::vector<std::shared_ptr<Task>> ready;
  try {
    deliver_notices();
    ready = ready_tasks();
    for (const auto& task : ready) task->run();
  } catch (...) {
    // The tasks may have read messages that they have not handled, and no descriptor shows that.
    for (const auto& task : ready) schedule(task.get(), Clock::now());
    dispatching_ = false;
    throw;
  }
  dispatching_ = false;
}

void EventLoop::run() {
  while (!stopped_) {
    poll_until(fd(), POLLIN, deadline_after(forever));
    try {
      dispatch();
    } catch (const std::exception& error) {
      report_failure(error.what());
    }
  }
}

void EventLoop::report_failure(const char* what) {
  const std::string message = "a callback threw: " + printable(what);
  try {
    if (on_notice_) return on_notice_({Notice::Kind::callback_failed, {}, message});
  } catch (const std::exception&) {
    // Standard error is all that is left.
  }
  std::fprintf(stderr, "libhwd-client: %s\n", message.c_str());
}

void EventLoop::stop() {
  const std::lock_guard lock(mutex_);
  stopped_ = true;
  arm_timer();
}

}  // namespace hwd::detail
