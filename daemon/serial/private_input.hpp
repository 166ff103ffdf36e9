#pragma once

#include "daemon/serial/input_buffer.hpp"
#include "daemon/server/account.hpp"

namespace hwd::daemon {

/// What one mirror or stream on a Bus has yet to read. It takes memory only as its reader falls
/// behind, and lets that reader fall as far behind as one of the port's own buffer.
class PrivateInput {
 public:
  /// The memory is charged to `account`, which may be null.
  PrivateInput(InputBuffer& ports_buffer, std::shared_ptr<Account> account);

  InputBuffer& buffer() { return buffer_; }
  void append(std::string_view bytes);

 private:
  void resize(std::size_t capacity);
  void follow_reader();

  InputBuffer& ports_buffer_;
  std::shared_ptr<Account> account_;
  Charge charge_;
  InputBuffer buffer_;
  /// It lags in the port's buffer as the reader lags here, so that a fast source waits for both.
  InputBuffer::Reader shadow_;
};

}  // namespace hwd::daemon
