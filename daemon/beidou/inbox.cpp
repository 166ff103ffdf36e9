#include "daemon/beidou/inbox.hpp"

namespace hwd::daemon {
namespace {

/// No satellite delivers so fast; this bounds memory while a disk hangs.
constexpr std::size_t max_being_stored = 4096;

/// Unlike a send, an arrival cannot be refused, so it is tried again if the fault may pass.
int attempts_after(const DatabaseError& error) {
  // Thirty attempts last a minute, which is enough for a backup that is reading the file.
  if (error.kind() == DatabaseError::Kind::busy) return 30;
  return error.kind() == DatabaseError::Kind::unreadable ? 3 : 1;
}

}  // namespace

void Inbox::receive(Arrival message) {
  if (being_stored_.size() == max_being_stored) return announce_(message);
  being_stored_.push_back(std::move(message));
  if (being_stored_.size() == 1) store_first(1);
}

void Inbox::store_first(int attempt) {
  const auto add = [message = being_stored_.front(), attempt](MessageTables& tables) {
    try {
      return std::optional(tables.add(message));
    } catch (const DatabaseError& error) {
      if (attempt >= attempts_after(error)) throw;
      log::write(
          error.kind() == DatabaseError::Kind::busy ? log::Level::debug : log::Level::warning,
          fmt::format("{}; trying again", error.what()));
      return std::optional<std::int64_t>();
    }
  };
  database_.write(add, [this, attempt](const Error* error, std::optional<std::int64_t> id) {
    if (!error && !id) return store_first(attempt + 1);
    being_stored_.front().id = id;
    announce_(being_stored_.front());
    being_stored_.pop_front();
    if (!being_stored_.empty()) store_first(1);
  });
}

}  // namespace hwd::daemon
