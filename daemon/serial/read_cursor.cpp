#include "daemon/serial/read_cursor.hpp"

#include <algorithm>
#include <utility>

namespace hwd::daemon {

ReadCursor::ReadCursor(Loop& loop, InputBuffer& buffer, const Gap* gap)
    // All that a new port has read is news to a reader of the old one.
    : reader_(buffer, gap && gap->why == Ending::reloaded ? buffer.capacity() : 0,
              [this] { serve(); }),
      is_interrupted_(gap != nullptr),
      timer_(loop) {
  if (gap) reader_.add_lost(gap->unread_bytes);
  // Many clients only ever write.
  reader_.stop_waiting_for();
}

void ReadCursor::read(Read read) {
  reader_.start_waiting_for();
  waiting_.push_back(std::move(read));
  serve();
}

void ReadCursor::withdraw(const Request* request) {
  waiting_.remove_if([request](const Read& read) { return &*read.reply == request; });
}

void ReadCursor::seek(std::uint64_t offset) {
  reader_.seek(offset);
  is_interrupted_ = false;
  serve();
}

void ReadCursor::serve() {
  if (waiting_.empty()) return;
  while (!waiting_.empty() && answer(waiting_.front(), false)) waiting_.pop_front();
  const Clock::time_point now = Clock::now();
  waiting_.remove_if([&](const Read& read) { return read.deadline <= now && answer(read, true); });

  if (waiting_.empty()) return timer_.cancel();
  timer_.at(std::ranges::min_element(waiting_, {}, &Read::deadline)->deadline, [this] { serve(); });
}

bool ReadCursor::answer(const Read& read, bool must) {
  std::string bytes = reader_.copy(read.max_bytes);
  const std::size_t whole = read.format.deliverable(bytes);
  // A character that can never fit is better cut than waited for.
  if (whole > 0 || bytes.size() < read.max_bytes) bytes.resize(whole);
  if (bytes.empty() && !must) return false;

  const std::size_t size = bytes.size();
  read.reply.send({{std::move(bytes), read.format},
                   reader_.offset(),
                   reader_.take_lost(),
                   std::exchange(is_interrupted_, false)});
  reader_.consume(size);
  return true;
}

void ReadCursor::interrupt(const Error& error) {
  timer_.cancel();
  for (const Read& read : std::exchange(waiting_, {})) read.reply.fail(error);
}

void WriteWindow::add(std::size_t bytes, Callback accept) {
  // A write that is larger than the whole share waits only for those before it.
  const std::uint64_t share = std::max(bytes, limits::write_queue_bytes);
  added_ += bytes;
  if (!accept) return;
  if (added_ - removed_ <= share) return accept();
  waiting_.emplace_back(added_ - share, std::move(accept));
}

void WriteWindow::remove(std::size_t bytes, bool failed) {
  removed_ += bytes;
  if (removed_ == added_) waiting_.clear();
  while (!failed && !waiting_.empty() && waiting_.front().first <= removed_) {
    waiting_.front().second();
    waiting_.pop_front();
  }
}

}  // namespace hwd::daemon
