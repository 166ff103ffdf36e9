#include "tests/simulation/subjects/raw_master.hpp"

#include <fcntl.h>

#include <algorithm>

#include "hal/modbus/rtu.hpp"
#include "tests/simulation/rules.hpp"

namespace hwd::sim {

RawMaster::RawMaster(Units& units, bool speaks_modbus, std::string mirror_path, uid_t user)
    : units_(units),
      speaks_modbus_(speaks_modbus),
      mirror_path_(std::move(mirror_path)),
      client_(mirror_path_.empty() ? fmt::format("the stream of {}", user) : "the mirror's program",
              user) {
  client_.on_disconnect.emplace_back([this] { leave(); });
}

std::optional<uid_t> RawMaster::stream_user() const {
  return mirror_path_.empty() ? std::optional(client_.user()) : std::nullopt;
}

void RawMaster::attach(const std::string& device, const Callback& then) {
  if (mirror_path_.empty()) {
    if (client_.is_connected()) return;
    return client_.call("serial.stream", {{"device", device}}, [this, then](const Answer& answer) {
      if (!answer.is_ok() || answer.value["writable"] == false) return client_.disconnect();
      client_.become_stream(std::bind_front(&RawMaster::take, this));
      begin_attachment();
      then();
    });
  }
  mirror_.reset(open(mirror_path_.c_str(), O_RDWR | O_NOCTTY | O_NONBLOCK));
  if (!mirror_) return;
  mirror_watch_.emplace(outside(), mirror_.get()).when_readable([this] { read_mirror(); });
  begin_attachment();
  then();
}

void RawMaster::begin_attachment() {
  trace("{} begins", name());
  is_attached_ = true;
  ++attachment_;
  attached_at_ = world.now;
}

void RawMaster::leave() {
  if (std::exchange(is_attached_, false)) trace("{} ends", name());
  client_.disconnect();
  mirror_watch_.reset();
  mirror_.reset();
  input_.clear();
  awaited_.clear();
  given_up_.clear();
}

void RawMaster::ask(const std::vector<int>& numbers) {
  // A master empties its input before it asks.
  mirror_ ? read_mirror() : client_.read();
  if (!is_attached_) return;
  given_up_.insert(given_up_.end(), awaited_.begin(), awaited_.end());
  awaited_.assign(numbers.begin(), numbers.end());
  asked_at_ = world.now;
  std::string bytes;
  for (const int number : numbers) bytes += units_.question(number).request();
  trace("{} asks questions {} to {}", name(), numbers.front(), numbers.back());
  mirror_ ? static_cast<void>(!write(mirror_.get(), bytes.data(), bytes.size()))
          : client_.send_bytes(bytes);
}

void RawMaster::read_mirror() {
  while (true) {
    char bytes[4096];
    const ssize_t size = read(mirror_.get(), bytes, sizeof bytes);
    if (size < 0 && errno == EAGAIN) return mirror_watch_->when_readable([this] { read_mirror(); });
    if (size <= 0) return leave();
    take({bytes, static_cast<std::size_t>(size)});
  }
}

void RawMaster::take(std::string_view bytes) {
  constexpr std::size_t modbus_reply_sizes[] = {5, 7, 8};
  const auto number_of = [this](std::string_view reply) {
    return units_.answered_by(reply, awaited_.empty() ? 0 : awaited_.front());
  };
  for (const char byte : bytes) {
    input_ += byte;
    if (input_.ends_with("RING")) ++rings_heard_;
    int number = input_.ends_with("OK\r\n") ? number_of(input_) : 0;
    for (const std::size_t size : modbus_reply_sizes) {
      if (!speaks_modbus_ || number > 0 || size > input_.size()) break;
      const std::string_view tail = std::string_view(input_).substr(input_.size() - size);
      if (modbus::is_frame(tail)) number = number_of(tail);
    }
    if (number == 0) continue;
    input_.clear();
    take_reply(number);
  }
}

void RawMaster::take_reply(int number) {
  trace("{} gets the reply to {}", name(), number);
  const auto found = std::ranges::find(awaited_, number);
  if (found != awaited_.end())
    return static_cast<void>(awaited_.erase(awaited_.begin(), found + 1));
  // The manual admits this too: a reply that was on its way when its program asked again.
  const bool has_crossed = world.now - asked_at_ < 1ms && !given_up_.empty() &&
                           (std::ranges::count(given_up_, number) > 0 ||
                            units_.question(number).form == Question::Form::refused);
  const auto is_untellable = [this](int each) { return units_.question(each).is_untellable; };
  rules::a_reply_is_its_askers(
      name(), awaited_.empty() ? 0 : awaited_.front(), number,
      has_crossed || is_untellable(number) || std::ranges::any_of(awaited_, is_untellable));
}

}  // namespace hwd::sim
