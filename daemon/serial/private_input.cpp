#include "daemon/serial/private_input.hpp"

namespace hwd::daemon {
namespace {

constexpr std::size_t smallest_private_input = 4096;

}  // namespace

PrivateInput::PrivateInput(InputBuffer& ports_buffer, std::shared_ptr<Account> account)
    : ports_buffer_(ports_buffer),
      account_(std::move(account)),
      charge_(account_, smallest_private_input),
      buffer_(smallest_private_input),
      shadow_(ports_buffer, 0, [this] { follow_reader(); }) {
  buffer_.on_progress = [this] { follow_reader(); };
}

void PrivateInput::append(std::string_view bytes) {
  const std::size_t largest = std::max(ports_buffer_.capacity(), limits::read_bytes);
  while (!bytes.empty()) {
    const bool may_grow = buffer_.capacity() < largest && !(account_ && account_->overdrawn());
    if (buffer_.room() == 0 && may_grow) resize(std::min(2 * buffer_.capacity(), largest));
    // Without room the oldest bytes are overwritten, and the reader is told as any reader is.
    const std::string_view piece =
        bytes.substr(0, buffer_.room() > 0 ? buffer_.room() : bytes.npos);
    bytes.remove_prefix(piece.size());
    buffer_.append(piece);
  }
  follow_reader();
}

void PrivateInput::resize(std::size_t capacity) {
  buffer_.resize(capacity);
  charge_.set(capacity);
}

void PrivateInput::follow_reader() {
  const std::size_t unread = buffer_.capacity() - buffer_.room();
  shadow_.seek(ports_buffer_.history_start(unread));
  if (unread == 0 && buffer_.capacity() > smallest_private_input) resize(smallest_private_input);
}

}  // namespace hwd::daemon
