#pragma once

#include "bridge/mqtt/mqtt_server.hpp"
#include "bridge/tcp/tcp_server.hpp"
#include "runtime/supervisor.hpp"
#include "runtime/worker.hpp"

namespace hwd::bridge {

/// The program's flags.
struct Options {
  std::string config_file = "/etc/hwd/bridge.toml";
  /// If this is empty, the library's default is used.
  std::string socket;
  std::string state_dir = "/var/lib/hwd-bridge";
};

struct Config {
  log::Level log_level = log::Level::info;
  std::vector<TcpConfig> tcp;
  std::optional<MqttConfig> mqtt;

  /// Such as "TCP ports: 2; MQTT devices: 3".
  std::string summary() const;
};

/// Blocks. Throws Error(`invalid_config`) with file, line and cause.
Config load_config(const Options& options);

/// Runs a server for each part of the config, until a signal stops the loop.
class Bridge {
 public:
  /// Throws if the config cannot be served. hwd need not be running.
  Bridge(Loop& loop, Options options);

 private:
  void apply(const Config& config);
  void dispatch_when_ready();
  void reload();
  void stop();

  Loop& loop_;
  const Options options_;
  const Client client_;
  FdWatch client_watch_;
  Supervisor supervisor_;
  Worker config_reader_;
  TcpServer tcp_;
  MqttServer mqtt_;
  Timer stop_timer_;
  bool stopping_ = false;
};

}  // namespace hwd::bridge
