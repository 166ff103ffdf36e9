#pragma once

#include "bridge/mqtt/bookmarks.hpp"
#include "bridge/mqtt/command_log.hpp"
#include "bridge/mqtt/config.hpp"

namespace hwd {
class Client;
}

namespace hwd::bridge {

/// Serves `[mqtt]`, and keeps what must outlast a reload of it.
class MqttServer {
 public:
  /// `client` is dispatched by the loop, and does not reconnect. `state_dir` is left alone until
  /// there is a config.
  MqttServer(Loop& loop, const Client& client, const std::filesystem::path& state_dir);
  ~MqttServer();

  /// Keeps the connection if the config is the same.
  void apply(const std::optional<MqttConfig>& config);
  /// Tells the broker that the board is offline. `stopped` runs when the places are on disk.
  void stop(Callback stopped);

 private:
  class Service;
  enum class Files { unread, loading, loaded };

  void load_files();

  Loop& loop_;
  const Client& client_;
  std::optional<MqttConfig> config_;
  Files files_ = Files::unread;
  Bookmarks bookmarks_;
  StateFile bookmarks_file_;
  CommandLog command_log_;
  std::unique_ptr<Service> service_;
};

}  // namespace hwd::bridge
