#pragma once

#include <deque>

#include "daemon/beidou/message_tables.hpp"
#include "daemon/store/database_worker.hpp"

namespace hwd::daemon {

/// Stores the messages that one terminal receives.
class Inbox {
 public:
  using Announcer = std::function<void(const Arrival&)>;

  Inbox(DatabaseWorker<MessageTables>& database, Announcer announce)
      : database_(database), announce_(std::move(announce)) {}

  /// Stores the message, then announces it. It has no id if it could not be stored.
  void receive(Arrival message);

 private:
  void store_first(int attempt);

  DatabaseWorker<MessageTables>& database_;
  Announcer announce_;
  std::deque<Arrival> being_stored_;
};

}  // namespace hwd::daemon
