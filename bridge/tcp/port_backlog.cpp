#include "bridge/tcp/port_backlog.hpp"

#include "protocol/serial/api.hpp"

namespace hwd::bridge {
namespace {

constexpr std::uint64_t most_backlog_memory = 2 << 20;
constexpr std::uint64_t memory_per_write = 1 << 10;
constexpr std::chrono::milliseconds pause_between_questions{250};

}  // namespace

PortBacklog::PortBacklog(Loop& loop, const Client& client, std::string device, Callback on_change)
    : port_(client, std::move(device)), on_change_(std::move(on_change)), next_question_(loop) {}

bool PortBacklog::is_full() const { return memory_ >= most_backlog_memory; }

void PortBacklog::add(std::size_t bytes) {
  bytes_ += bytes;
  memory_ += bytes + memory_per_write;
  if (!is_full() || std::exchange(is_asking_, true)) return;
  ask_for_progress();
  on_change_();
}

void PortBacklog::ask_for_progress() {
  port_.connect();
  port_.ask(api::GetPortStatus(), [this](const Error*, const api::GetPortStatus::Result& status) {
    // After an error the counts are 0. That is right, since a port that is gone has no queue.
    note_progress(status.tx_bytes, status.queued_bytes);
    is_asking_ = is_full();
    port_.channel.close();
    if (is_asking_) {
      return next_question_.after(pause_between_questions, [this] { ask_for_progress(); });
    }
    sent_.reset();
    on_change_();
  });
}

// The queue may hold other programs' bytes too, so what the port has sent also counts as progress.
void PortBacklog::note_progress(std::uint64_t sent, std::uint64_t queued) {
  const std::uint64_t newly_sent = sent - std::min(sent, sent_.value_or(sent));
  const std::uint64_t left = std::min(bytes_ - std::min(bytes_, newly_sent), queued);
  memory_ = memory_ * left / bytes_;
  bytes_ = left;
  sent_ = sent;
}

}  // namespace hwd::bridge
