#pragma once

#include "bridge/codec/remote_command.hpp"
#include "runtime/state_file.hpp"

namespace hwd::bridge {

struct LoggedCommand {
  /// Digests: of the id with the topic of the reply, and of what was asked.
  std::string key, content;
  /// In memory only. Empty until it has ended, and if it was too long to keep.
  std::string reply;

  LoggedCommand() = default;
  LoggedCommand(const RemoteCommand& command, const std::string& reply_topic);

  void fields(FieldList& f) {
    f.required("key", key, "A digest of its id.");
    f.required("content", content, "A digest of what it asked.");
  }
};

/// The latest commands that had an id. Each is on disk before it acts, so that it acts once
/// whenever the bridge is killed.
class CommandLog {
 public:
  CommandLog(Loop& loop, const std::filesystem::path& path);

  /// Before anything else.
  void load(Callback loaded);

  /// Null if there is none. Valid until the next change.
  const LoggedCommand* find(const std::string& key) const;
  void add(const LoggedCommand& command, Done stored);
  void keep_reply(const std::string& key, const std::string& reply);
  /// For one that never reached hwd.
  void forget(const std::string& key);

 private:
  std::vector<LoggedCommand> commands_;
  StateFile file_;
};

}  // namespace hwd::bridge
