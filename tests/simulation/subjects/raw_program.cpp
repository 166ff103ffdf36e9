#include "tests/simulation/subjects/raw_program.hpp"

#include <fcntl.h>

namespace hwd::sim {

RawProgram::RawProgram(std::string mirror_path, uid_t user)
    : mirror_path_(std::move(mirror_path)),
      client_(mirror_path_.empty() ? fmt::format("the stream of {}", user) : "the mirror's program",
              user) {
  client_.on_disconnect.emplace_back([this] { leave(); });
}

std::optional<uid_t> RawProgram::stream_user() const {
  return mirror_path_.empty() ? std::optional(client_.user()) : std::nullopt;
}

void RawProgram::attach(const std::string& device, const Callback& then) {
  if (mirror_path_.empty()) {
    if (client_.is_connected()) return;
    return client_.call("serial.stream", {{"device", device}}, [this, then](const Answer& answer) {
      if (!answer.is_ok() || answer.value["writable"] == false) return client_.disconnect();
      client_.become_stream(std::bind_front(&RawProgram::take, this));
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

void RawProgram::begin_attachment() {
  trace("{} begins", name());
  is_attached_ = true;
  ++attachment_;
  attached_at_ = world.now;
}

void RawProgram::leave() {
  if (std::exchange(is_attached_, false)) trace("{} ends", name());
  client_.disconnect();
  mirror_watch_.reset();
  mirror_.reset();
  forget();
}

void RawProgram::read_mirror() {
  while (true) {
    char bytes[4096];
    const ssize_t size = read(mirror_.get(), bytes, sizeof bytes);
    if (size < 0 && errno == EAGAIN) return mirror_watch_->when_readable([this] { read_mirror(); });
    if (size <= 0) return leave();
    take({bytes, static_cast<std::size_t>(size)});
  }
}

void RawProgram::read_input() { mirror_ ? read_mirror() : client_.read(); }

void RawProgram::send(std::string_view bytes) {
  mirror_ ? static_cast<void>(!write(mirror_.get(), bytes.data(), bytes.size()))
          : client_.send_bytes(bytes);
}

}  // namespace hwd::sim
