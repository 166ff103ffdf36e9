#include "bridge/mqtt/mqtt_server.hpp"

#include "bridge/mqtt/command_runner.hpp"
#include "bridge/mqtt/device_publisher.hpp"
#include "protocol/core/text.hpp"

namespace hwd::bridge {

/// The board's part in a fleet, under one config.
class MqttServer::Membership {
 public:
  explicit Membership(MqttServer& server)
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
        links_{server.loop_, config_, topics_, board_, broker_},
        commands_(links_, server.command_log_,
                  [this](const std::string& device) { publishers_.at(device).refresh(); }) {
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
    for (const std::string& event : *config_.events) {
      if (std::ranges::count(board_.events(), event)) continue;
      log::warning("[mqtt] hwd has no event '{}'{}", excerpt(event),
                   did_you_mean(event, board_.events()));
    }
  }

  void broker_connected() {
    broker_.publish({topics_.status(), "online", true});
    clear_former_states();
    for (auto& [device, publisher] : publishers_) publisher.broker_connected();
  }

  // They would pass for current, beside a status that says online.
  void clear_former_states() {
    std::vector<std::string>& known = server_.bookmarks_.state_topics;
    // Those may be another board's, of which this one's disk is a copy.
    std::erase_if(known,
                  [this](const std::string& topic) { return !topics_.device_in(topic, "state"); });
    std::set<std::string> former(known.begin(), known.end());
    for (const std::string& device : config_.devices) {
      if (!former.erase(topics_.state(device))) known.push_back(topics_.state(device));
    }
    server_.bookmarks_file_.save();
    for (const std::string& topic : former) {
      broker_.publish({topic, "", true}, [this, topic](const Error* error) {
        if (error && error->name() == errors::disconnected) return;
        std::erase(server_.bookmarks_.state_topics, topic);
        server_.bookmarks_file_.save();
      });
    }
  }

  MqttServer& server_;
  /// The server ends this before it takes another.
  const MqttConfig& config_;
  const Topics topics_;
  BoardLink board_;
  BrokerLink broker_;
  const FleetLinks links_;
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
  if (membership_ && config == config_) return membership_->hurry();
  membership_.reset();
  config_ = config;
  if (!config_) return;
  if (files_ == Files::unread) load_files();
  if (files_ == Files::loaded) membership_ = std::make_unique<Membership>(*this);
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
