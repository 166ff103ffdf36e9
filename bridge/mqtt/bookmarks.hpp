#pragma once

#include <map>

#include "protocol/core/fields.hpp"

namespace hwd::bridge {

/// The last message of an inbox that the broker has accepted.
struct InboxPlace {
  std::int64_t id = 0;
  /// Tells that message from one with its id in another database. Empty before the first.
  std::string received_at;

  void fields(FieldList& f) {
    f.required("id", id, "The message's id.");
    f.optional("received_at", received_at, "When it came.");
  }
};

/// How far the broker has been told: the content of `mqtt.json`.
struct Bookmarks {
  static constexpr int newest_version = 1;
  int version = newest_version;
  /// By device.
  std::map<std::string, InboxPlace> inboxes;
  /// So that the state of a device that leaves the config can be cleared.
  std::vector<std::string> state_topics;

  void fields(FieldList& f) {
    f.required("version", version, "The file's format.");
    f.required("inboxes", inboxes, "The place in each.");
    f.required("state_topics", state_topics, "Where a state may be retained.");
  }
};

}  // namespace hwd::bridge
