#include "bridge/bridge.hpp"

#include <csignal>

#include "runtime/log_level.hpp"

namespace hwd::bridge {
namespace {

constexpr std::chrono::seconds time_to_stop{3};

Client client_for(const Options& options) {
  ClientOptions client;
  client.socket = options.socket;
  client.delivery = Delivery::poll;
  return Client::unconnected(client);
}

}  // namespace

std::string Config::summary() const {
  return fmt::format("TCP ports: {}; MQTT devices: {}", tcp.size(),
                     mqtt ? mqtt->devices.size() : 0);
}

Config load_config(const Options& options) {
  const auto file = ConfigFile::read(options.config_file);
  Section root(file);
  Config config;
  if (auto own = root.table("bridge")) {
    config.log_level = read_log_level(*own);
    own->refuse_unknown_keys();
  }
  config.tcp = read_tcp_configs(root);
  config.mqtt = read_mqtt_config(root);
  root.refuse_unknown_keys();
  return config;
}

Bridge::Bridge(Loop& loop, Options options)
    : loop_(loop),
      options_(std::move(options)),
      client_(client_for(options_)),
      client_watch_(loop, client_.event_fd()),
      supervisor_(loop),
      config_reader_(loop),
      tcp_(loop, client_),
      mqtt_(loop, client_, options_.state_dir),
      stop_timer_(loop) {
  apply(load_config(options_));
  dispatch_when_ready();
  loop.on_signal([this](int number) { number == SIGHUP ? reload() : stop(); });
  log::info("version {} is ready", HWD_VERSION);
  supervisor_.ready();
}

void Bridge::apply(const Config& config) {
  tcp_.apply(config.tcp);
  mqtt_.apply(config.mqtt);
  log::set_level(config.log_level);
  if (config.tcp.empty() && !config.mqtt) log::info("the config offers nothing");
  supervisor_.show_status(config.summary());
}

void Bridge::dispatch_when_ready() {
  client_watch_.when_readable([this] {
    // The watch is renewed first, so that a callback that throws does not stop all later ones.
    dispatch_when_ready();
    client_.dispatch();
  });
}

void Bridge::reload() {
  if (stopping_) return;
  supervisor_.reloading();
  const auto loaded = [this](const Error* failure, const Config& config) {
    if (stopping_) return;
    try {
      if (failure) throw Error(*failure);
      apply(config);
      log::info("reloaded the config");
    } catch (const Error& error) {
      log::error("the config was not reloaded: {}", error.what());
      supervisor_.show_status(fmt::format("The last reload failed: {}", error.what()));
    }
    supervisor_.ready();
  };
  config_reader_.ask([options = options_] { return load_config(options); }, loaded);
}

void Bridge::stop() {
  if (std::exchange(stopping_, true)) return;
  log::info("stopping");
  supervisor_.stopping();
  // hwd carries out what it has been asked even if the bridge does not stay for the reply.
  stop_timer_.after(time_to_stop, [this] { loop_.stop(); });
  const Callback one_stopped = [this, running = std::make_shared<int>(2)] {
    if (--*running == 0) loop_.stop();
  };
  tcp_.stop(one_stopped);
  mqtt_.stop(one_stopped);
}

}  // namespace hwd::bridge
