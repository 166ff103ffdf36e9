#pragma once

#include "bridge/codec/remote_command.hpp"
#include "runtime/state_file.hpp"

namespace hwd::bridge {

struct LoggedCommand {
  /// `key` is a digest of the id and the reply's topic, and `content` of what was asked.
  std::string key, content;
  /// This is not stored. It is empty until the command has ended, and if it was too long to keep.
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

  /// Call it before anything else.
  void load(Callback loaded);

  /// Returns null if there is none. The pointer is valid until the next change.
  const LoggedCommand* find(const std::string& key) const;
  void add(const LoggedCommand& command, Done stored);
  void keep_reply(const std::string& key, const std::string& reply);
  /// Frees the id of a command that never reached hwd.
  void forget(const std::string& key);

 private:
  void commit();

  std::vector<LoggedCommand> commands_;
  /// Commands that come during one write share the next.
  std::vector<Done> awaiting_commit_;
  bool is_committing_ = false;
  StateFile file_;
};

}  // namespace hwd::bridge
