#include "bridge/tcp/session.hpp"

namespace hwd::bridge {
namespace {

constexpr std::chrono::seconds time_for_a_frame{5};
constexpr std::chrono::milliseconds pause_between_attempts{100};

}  // namespace

Session::Session(Start start)
    : loop_(start.loop),
      socket_(start.loop, std::move(start.socket),
              {.received =
                   [this](std::string_view bytes) {
                     try {
                       receive(bytes);
                     } catch (const Error& error) {
                       drop(error.what());
                     }
                   },
               .ended = [this] { advance(); },
               .drained = [this] { advance(); },
               .gone =
                   [this](bool left_unread) {
                     left_unread ? drop("it is gone, and its last bytes were not sent") : leave();
                   }}),
      port_(start.client, start.offer.device),
      backlog_(start.backlog),
      warnings_(start.warnings),
      offer_(std::move(start.offer)),
      peer_(start.peer),
      on_over_(std::move(start.on_over)),
      frame_timer_(start.loop),
      attach_timer_(start.loop) {}

void Session::leave() {
  if (std::exchange(leaving_, true)) return;
  log::debug("[tcp.{}] {} has left", offer_.name, text_of(peer_));
  socket_.close();
  frame_timer_.cancel();
  attach_timer_.cancel();
  clean_up();
}

void Session::drop(const std::string& reason) {
  if (leaving_) return;
  warn("was disconnected: " + reason);
  socket_.reset();
  leave();
}

void Session::finish() {
  port_.channel.close();
  over_ = true;
  on_over_();
}

void Session::warn(const std::string& message) {
  warnings_.warning(fmt::format("[tcp.{}] {} {}", offer_.name, text_of(peer_), message));
}

void Session::await_rest_of_frame(bool awaited) {
  if (awaited == frame_timer_.pending() || leaving_) return;
  if (!awaited) return frame_timer_.cancel();
  frame_timer_.after(time_for_a_frame, [this] {
    drop(fmt::format("it left a frame unfinished for {} s", time_for_a_frame.count()));
  });
}

std::chrono::milliseconds Session::time_to_attach() const {
  return std::max(std::chrono::ceil<std::chrono::milliseconds>(attach_deadline_ - Clock::now()),
                  pause_between_attempts);
}

void Session::try_again(const Error& error, bool was_attached, Callback attach) {
  // A daemon that has just started may not have opened the port yet.
  const bool may_pass =
      error.name() == errors::disconnected || (was_attached && error.name() == errors::offline);
  if (!may_pass || Clock::now() >= attach_deadline_) return drop(error.what());
  port_.channel.close();
  attach_timer_.after(pause_between_attempts, std::move(attach));
}

void Session::warn_of_restart() {
  warn("goes on after a restart of hwd; bytes that were on their way may be lost");
}

}  // namespace hwd::bridge
