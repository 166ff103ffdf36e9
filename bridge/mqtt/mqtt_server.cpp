#include "bridge/mqtt/mqtt_server.hpp"

#include <list>

#include "bridge/mqtt/command_runner.hpp"
#include "bridge/mqtt/device_publisher.hpp"
#include "protocol/core/text.hpp"

namespace hwd::bridge {

/// Everything that runs under one `[mqtt]`, and that a changed one replaces.
class MqttServer::Service {
 public:
  explicit Service(MqttServer& server)
      : server_(server),
        config_(server.config_.value()),
        topics_{config_.prefix},
        board_(server.loop_, server.client_,
               {config_.devices, [this] { board_changed(); },
                [this](const Event& event) { publishers_.at(event.device).hear(event); }}),
        broker_(server.loop_, config_.broker,
                {{topics_.status(), "offline", true},
                 {topics_.set("+"), topics_.rpc()},
                 [this] { broker_connected(); },
                 [this](const MqttMessage& message) { commands_.receive(message); }}),
        links_{server.loop_, server.client_, config_, topics_, board_, broker_},
        status_(links_, {topics_.status()}),
        commands_(links_, server.command_log_,
                  [this](const std::string& device) { publishers_.at(device).refresh(); }) {
    status_.set("online");
    for (const std::string& device : config_.devices) {
      publishers_.try_emplace(device, links_, device, server.bookmarks_,
                              [&server] { server.bookmarks_file_.save(); });
    }
  }

  void hurry() { broker_.hurry(); }

 private:
  void board_changed() {
    for (auto& [device, publisher] : publishers_) publisher.board_changed();
    if (!board_.is_up() || !config_.events || std::exchange(has_checked_events_, true)) return;
    std::vector<std::string> known;
    for (const KnownEvent& event : board_.api().events) known.push_back(event.name);
    for (const std::string& event : *config_.events) {
      if (std::ranges::count(known, event)) continue;
      log::warning("[mqtt] hwd has no event '{}'{}", excerpt(event), did_you_mean(event, known));
    }
  }

  void broker_connected() {
    status_.broker_connected();
    clear_former_states();
    for (auto& [device, publisher] : publishers_) publisher.broker_connected();
  }

  // Beside a status that says online, the states of dropped devices would pass for current.
  void clear_former_states() {
    std::vector<std::string>& known = server_.bookmarks_.state_topics;
    // Topics under another prefix are left alone, since this disk may be a copy of that board's.
    std::erase_if(known,
                  [this](const std::string& topic) { return !topics_.device_in(topic, "state"); });
    std::set<std::string> former(known.begin(), known.end());
    for (const std::string& device : config_.devices) {
      if (!former.erase(topics_.state(device))) known.push_back(topics_.state(device));
    }
    server_.bookmarks_file_.save();
    former_states_.clear();
    for (const std::string& topic : former) {
      const auto cleared = [this, topic] {
        std::erase(server_.bookmarks_.state_topics, topic);
        server_.bookmarks_file_.save();
      };
      former_states_.emplace_back(links_, RetainedTopic::Terms{topic, "", cleared}).set("");
    }
  }

  MqttServer& server_;
  /// The server destroys this object before it changes the config.
  const MqttConfig& config_;
  const Topics topics_;
  BoardLink board_;
  BrokerLink broker_;
  const FleetLinks links_;
  RetainedTopic status_;
  std::list<RetainedTopic> former_states_;
  std::map<std::string, DevicePublisher> publishers_;
  CommandRunner commands_;
  bool has_checked_events_ = false;
};

MqttServer::MqttServer(Loop& loop, const Client& client, const std::filesystem::path& state_dir)
    : loop_(loop),
      client_(client),
      bookmarks_file_(loop, state_dir / "mqtt.json", std::chrono::seconds(4),
                      [this] { return json_text(bookmarks_); }),
      command_log_(loop, state_dir / "mqtt-commands.json") {}

MqttServer::~MqttServer() = default;

void MqttServer::apply(const std::optional<MqttConfig>& config) {
  if (service_ && config == config_) return service_->hurry();
  service_.reset();
  config_ = config;
  if (!config_) return;
  if (files_ == Files::unread) load_files();
  if (files_ == Files::loaded) service_ = std::make_unique<Service>(*this);
}

void MqttServer::load_files() {
  files_ = Files::loading;
  bookmarks_file_.load<Bookmarks>([this](const std::optional<Bookmarks>& stored) {
    bookmarks_ = stored.value_or(Bookmarks());
    command_log_.load([this] {
      files_ = Files::loaded;
      apply(config_);
    });
  });
}

void MqttServer::stop(Callback stopped) {
  apply(std::nullopt);
  bookmarks_file_.flush(std::move(stopped));
}

}  // namespace hwd::bridge
