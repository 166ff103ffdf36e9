#include "client_lib/core/connection.hpp"

#include <sys/eventfd.h>

namespace hwd::detail {

SharedSocket::SharedSocket(const std::string& path, Deadline deadline)
    : socket_(path, deadline),
      nudge_(own_descriptor(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))),
      requests_(std::bind_front(&SharedSocket::distribute, this)) {
  requests_.attach(fd());
}

std::string SharedSocket::call(std::string_view method, Writable params, Deadline deadline,
                               bool takes_over) {
  std::unique_lock lock(mutex_);
  std::optional<Message> reply;
  const auto on_reply = [&reply](Message&& message) { reply = std::move(message); };
  const std::uint64_t id = requests_.add(method, params, deadline, on_reply, takes_over);
  requests_.transmit();
  if (requests_.needs_room()) wake_all(nullptr);

  while (!reply) {
    if (is_polled_) {
      changed_.wait_until(lock, requests_.next_deadline());
    } else {
      poll_for_all(lock);
    }
    requests_.expire();
    requests_.transmit();
  }
  if (!reply->error) return std::move(reply->body);
  // The next call would send its rest, and so have it carried out at some unknown time.
  if (requests_.is_half_sent(id)) {
    requests_.fail({errors::disconnected, "the daemon stopped reading amid a request"});
  }
  if (reply->was_not_sent && requests_.failure()) throw NotSent(*reply->error);
  throw Error(*reply->error);
}

void SharedSocket::poll_for_all(std::unique_lock<std::mutex>& lock) {
  const short events = requests_.needs_room() ? POLLIN | POLLOUT : POLLIN;
  pollfd watched[] = {{fd(), events, 0}, {nudge_.get(), POLLIN, 0}};
  const Deadline deadline = requests_.next_deadline();
  is_polled_ = true;
  lock.unlock();
  poll_until(watched, deadline);
  lock.lock();
  is_polled_ = false;

  if (eventfd_t count = 0; watched[1].revents) eventfd_read(nudge_.get(), &count);
  requests_.receive();
  wake_all(nullptr);
}

std::uint64_t SharedSocket::post(std::string_view method, Writable params,
                                 RequestTable::Receiver on_reply) {
  const std::lock_guard lock(mutex_);
  const std::uint64_t id = requests_.add(method, params, Deadline::max(), std::move(on_reply));
  requests_.transmit();
  return id;
}

void SharedSocket::receive(const Mailbox* taker) {
  const std::lock_guard lock(mutex_);
  if (!requests_.receive()) return;
  requests_.transmit();
  wake_all(taker);
}

void SharedSocket::distribute(Message&& news) {
  if (news.error) {
    // Closing it must wait until nobody polls it.
    socket_.shut_down();
    return wake_all(nullptr);
  }
  for (Mailbox* mailbox : mailboxes_) {
    if (!mailbox->takes_events || (mailbox->wants && !mailbox->wants(news))) continue;
    if (news.event == api::revoked.name) ++mailbox->revocations;
    mailbox->messages.push_back(news);
  }
}

void SharedSocket::wake_all(const Mailbox* but) {
  if (is_polled_) eventfd_write(nudge_.get(), 1);
  changed_.notify_all();
  for (const Mailbox* mailbox : mailboxes_) {
    const bool has_news = requests_.failure() || !mailbox->messages.empty();
    if (mailbox != but && mailbox->wake && has_news) mailbox->wake();
  }
}

std::optional<Error> SharedSocket::failure() const {
  const std::lock_guard lock(mutex_);
  return requests_.failure();
}

Connection::Connection(const std::string& path, Deadline deadline)
    : socket_(std::make_shared<SharedSocket>(path, deadline)) {
  socket_->mailboxes_.push_back(mailbox_.get());
}

Connection::Connection(std::shared_ptr<SharedSocket> socket,
                       std::function<bool(const Message&)> wants)
    : socket_(std::move(socket)) {
  *mailbox_ = {.wants = std::move(wants), .takes_events = false};
  // Any reply will do to mark the place from which events are meant for this share.
  socket_->post(api::GetInfo::info.name, api::GetInfo(),
                [mailbox = mailbox_](Message&&) { mailbox->takes_events = true; });
  const std::lock_guard lock(socket_->mutex_);
  socket_->mailboxes_.push_back(mailbox_.get());
}

Connection::~Connection() {
  const std::lock_guard lock(socket_->mutex_);
  std::erase(socket_->mailboxes_, mailbox_.get());
}

std::uint64_t Connection::post(std::string_view method, Writable params) {
  const auto deliver = [&requests = socket_->requests_, mailbox = mailbox_](Message&& reply) {
    // The end of the socket is no refusal of the request; the user learns of it from failure().
    if (!requests.failure()) mailbox->messages.push_back(std::move(reply));
  };
  return socket_->post(method, params, deliver);
}

std::optional<Message> Connection::take() {
  const std::lock_guard lock(socket_->mutex_);
  if (mailbox_->messages.empty()) return std::nullopt;
  Message message = std::move(mailbox_->messages.front());
  mailbox_->messages.pop_front();
  return message;
}

void Connection::on_mail(std::function<void()> wake) {
  const std::lock_guard lock(socket_->mutex_);
  mailbox_->wake = std::move(wake);
}

std::uint64_t Connection::revocations() const {
  const std::lock_guard lock(socket_->mutex_);
  return mailbox_->revocations;
}

}  // namespace hwd::detail
