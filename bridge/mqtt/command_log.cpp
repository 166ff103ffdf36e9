#include "bridge/mqtt/command_log.hpp"

#include "runtime/stable_hash.hpp"

namespace hwd::bridge {
namespace {

constexpr std::size_t most_commands = 256;
constexpr std::size_t longest_kept_reply = 2048;

struct StoredCommands {
  static constexpr int newest_version = 1;
  int version = newest_version;
  std::vector<LoggedCommand> commands;

  void fields(FieldList& f) {
    f.required("version", version, "The file's format.");
    f.required("commands", commands, "Oldest first.");
  }
};

std::string digest(std::string_view text) { return fmt::format("{:016x}", stable_hash(text)); }

}  // namespace

LoggedCommand::LoggedCommand(const RemoteCommand& command, const std::string& reply_topic)
    : key(digest(command.id + '\n' + reply_topic)),
      content(digest(command.method + '\n' + command.params)) {}

CommandLog::CommandLog(Loop& loop, const std::filesystem::path& path)
    : file_(loop, path, std::chrono::seconds(1),
            [this] { return json_text(StoredCommands{.commands = commands_}); }) {}

void CommandLog::load(Callback loaded) {
  file_.load<StoredCommands>([this, loaded = std::move(loaded)](const auto& stored) {
    if (stored) commands_ = stored->commands;
    loaded();
  });
}

const LoggedCommand* CommandLog::find(const std::string& key) const {
  const auto found = std::ranges::find(commands_, key, &LoggedCommand::key);
  return found == commands_.end() ? nullptr : &*found;
}

void CommandLog::add(const LoggedCommand& command, Done stored) {
  if (commands_.size() >= most_commands) commands_.erase(commands_.begin());
  commands_.push_back(command);
  awaiting_commit_.push_back(std::move(stored));
  commit();
}

void CommandLog::commit() {
  if (awaiting_commit_.empty() || std::exchange(is_committing_, true)) return;
  file_.commit([this, awaiting = std::exchange(awaiting_commit_, {})](const Error* error) {
    is_committing_ = false;
    for (const Done& stored : awaiting) stored(error);
    commit();
  });
}

void CommandLog::keep_reply(const std::string& key, const std::string& reply) {
  const auto found = std::ranges::find(commands_, key, &LoggedCommand::key);
  if (found != commands_.end() && reply.size() <= longest_kept_reply) found->reply = reply;
}

void CommandLog::forget(const std::string& key) {
  std::erase_if(commands_, [&key](const LoggedCommand& each) { return each.key == key; });
  file_.save();
}

}  // namespace hwd::bridge
