#pragma once

#include <string>

#include "daemon/serial/input_buffer.hpp"
#include "daemon/server/connection.hpp"
#include "runtime/worker.hpp"

namespace hwd::daemon {

/// A connection that carries a port's raw bytes. Nothing else can be said on it, so whatever goes
/// wrong ends it.
class Stream {
 public:
  struct Hooks {
    /// Takes what the client sent. `done` may run before it returns, and more follows only then.
    std::function<void(std::string bytes, Done done)> input;
    /// Why the connection is being ended, for the log.
    std::function<void(const std::string& reason)> cut_off;
  };

  /// Detaches the client.
  Stream(Loop& loop, InputBuffer& buffer, std::size_t history_bytes, Connection& client,
         Hooks hooks);

  /// Forwards what the client has sent by now.
  void read_input();
  void end(const std::string& reason);

 private:
  void send_output();
  bool send_some(std::string_view& bytes);
  void forward(std::string bytes);
  void on_hang_up();
  void close();

  Connection& client_;
  Hooks hooks_;
  Connection::RawSocket socket_;
  InputBuffer::Reader reader_;
  FdWatch watch_;
  Timer start_timer_;
  bool output_blocked_ = false;
  bool deaf_ = false;
  bool closed_ = false;
  /// Lets a write that outlives the stream know that it has.
  std::shared_ptr<Stream*> self_ = std::make_shared<Stream*>(this);
};

}  // namespace hwd::daemon
