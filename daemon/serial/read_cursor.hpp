#pragma once

#include <deque>
#include <list>
#include <memory>

#include "daemon/serial/input_buffer.hpp"
#include "daemon/server/call.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::daemon {

/// One client's place in a port's input, and its `serial.read` calls that wait.
class ReadCursor {
 public:
  struct Read {
    Reply<api::ReadPort::Result> reply;
    std::size_t max_bytes;
    PayloadFormat format;
    Clock::time_point deadline;
  };

  /// What is left of a cursor that was ended. The client's next read has to tell of it.
  struct Gap {
    Ending why;
    std::uint64_t unread_bytes;
  };

  /// It starts at the newest byte, unless it takes up after a `gap`.
  ReadCursor(Loop& loop, InputBuffer& buffer, const Gap* gap);

  /// Answers now, or when bytes come, or at the deadline.
  void read(Read read);
  /// Fails the reads that wait.
  void interrupt(const Error& error);

  /// Forgets one of them.
  void withdraw(const Request* request);
  void seek(std::uint64_t offset);
  const InputBuffer::Reader& reader() const { return reader_; }

 private:
  void serve();
  /// Returns false, without answering, if there is nothing to give and `must` is not set.
  bool answer(const Read& read, bool must);

  InputBuffer::Reader reader_;
  bool is_interrupted_;
  std::list<Read> waiting_;
  Timer timer_;
};

/// Decides when a client's writes are accepted: those within its share of the queue at once, and
/// the others as the earlier ones go out.
class WriteWindow {
 public:
  /// `accept` may be empty, and may run before this returns.
  void add(std::size_t bytes, Callback accept);
  /// A write has ended. After a failure nothing is accepted, since the rest may be about to fail.
  void remove(std::size_t bytes, bool failed);

 private:
  std::uint64_t added_ = 0;
  std::uint64_t removed_ = 0;
  /// With the value of `removed_` that lets each in.
  std::deque<std::pair<std::uint64_t, Callback>> waiting_;
};

}  // namespace hwd::daemon
