#include "bridge/mqtt/broker_connection.hpp"

#include <fcntl.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <sys/socket.h>

#include "protocol/core/text.hpp"
#include "runtime/log.hpp"

namespace hwd::bridge {
namespace {

constexpr std::uint32_t largest_packet = 1 << 20;
constexpr std::chrono::milliseconds pause_in_handshake{50};

struct Properties {
  Properties() = default;
  Properties(const Properties&) = delete;
  Properties& operator=(const Properties&) = delete;
  ~Properties() { mosquitto_property_free_all(&list); }

  mosquitto_property* list = nullptr;
};

const char* or_null(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

std::string bytes_at(const void* start, std::size_t size) {
  return size > 0 ? std::string(static_cast<const char*>(start), size) : std::string();
}

MqttMessage copy_of(const mosquitto_message& given, const mosquitto_property* properties) {
  MqttMessage message{given.topic, bytes_at(given.payload, given.payloadlen), given.retain};
  char* topic = nullptr;
  if (mosquitto_property_read_string(properties, MQTT_PROP_RESPONSE_TOPIC, &topic, false)) {
    message.response_topic = topic ? topic : "";
  }
  std::free(topic);
  void* data = nullptr;
  std::uint16_t size = 0;
  if (mosquitto_property_read_binary(properties, MQTT_PROP_CORRELATION_DATA, &data, &size, false)) {
    message.correlation = bytes_at(data, size);
  }
  std::free(data);
  std::uint32_t left = 0;
  if (mosquitto_property_read_int32(properties, MQTT_PROP_MESSAGE_EXPIRY_INTERVAL, &left, false)) {
    message.expires_in.emplace(left);
  }
  return message;
}

std::string refusal_of_login(int code) {
  if (code == CONNACK_REFUSED_PROTOCOL_VERSION || code == MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION) {
    return R"(it does not speak this version of MQTT; try version = "3.1.1")";
  }
  if (code == MQTT_RC_RETAIN_NOT_SUPPORTED || code == MQTT_RC_QOS_NOT_SUPPORTED) {
    return fmt::format("the bridge needs retained messages and QoS 1: {}",
                       mosquitto_reason_string(code));
  }
  return fmt::format("it refused the login: {}", code >= MQTT_RC_UNSPECIFIED
                                                     ? mosquitto_reason_string(code)
                                                     : mosquitto_connack_string(code));
}

std::optional<Error> refusal_of_message(int code) {
  if (code < MQTT_RC_UNSPECIFIED) return std::nullopt;
  return Error(code == MQTT_RC_PACKET_TOO_LARGE ? errors::too_long : errors::denied,
               mosquitto_reason_string(code));
}

}  // namespace

/// The library's client. Its callbacks only take notes, so that nothing throws through C.
struct BrokerConnection::Handle {
  Handle() = default;
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() { mosquitto_destroy(client); }

  /// Blocks on files, the name server and TCP.
  void dial(const BrokerConfig& config, const MqttMessage& will);
  void set_callbacks();
  void set_credentials(const BrokerConfig& config);
  std::string describe(int result) const;
  void require(int result) const {
    if (result != MOSQ_ERR_SUCCESS) throw Error(errors::disconnected, describe(result));
  }
  /// Only the first cause is kept, since later ones follow from it.
  void fail(const std::string& cause, bool is_silence = false) {
    if (!failure) failure.emplace(is_silence ? errors::timeout : errors::disconnected, cause);
  }
  void fail_unless_success(int result) {
    if (result != MOSQ_ERR_SUCCESS) fail(describe(result), result == MOSQ_ERR_KEEPALIVE);
  }

  mosquitto* client = nullptr;
  bool is_accepted = false;
  /// The keep-alive that an MQTT 5 broker has imposed, in seconds, or 0.
  std::uint16_t imposed_keep_alive = 0;
  std::vector<std::function<void(Owner&)>> news;
  /// The first error that the library logged, which for TLS is all that it tells.
  std::string complaint;
  std::optional<Error> failure;
};

void BrokerConnection::Handle::dial(const BrokerConfig& config, const MqttMessage& will) {
  [[maybe_unused]] static const int initialised = mosquitto_lib_init();
  client = mosquitto_new(config.client_id.c_str(), true, this);
  if (!client) require(MOSQ_ERR_ERRNO);
  set_callbacks();
  set_credentials(config);
  require(mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1));
  Properties properties;
  if (config.speaks_version_5) {
    require(mosquitto_int_option(client, MOSQ_OPT_PROTOCOL_VERSION, MQTT_PROTOCOL_V5));
    mosquitto_property_add_int32(&properties.list, MQTT_PROP_MAXIMUM_PACKET_SIZE, largest_packet);
  }
  require(mosquitto_will_set(client, will.topic.c_str(), static_cast<int>(will.payload.size()),
                             will.payload.data(), 1, will.retained));
  require(mosquitto_connect_bind_v5(client, config.host.c_str(), config.port,
                                    static_cast<int>(config.keep_alive.count()), nullptr,
                                    properties.list));
}

void BrokerConnection::Handle::set_credentials(const BrokerConfig& config) {
  const std::string password = config.password_file.empty() ? "" : config.read_password();
  require(mosquitto_username_pw_set(client, or_null(config.username), or_null(password)));
  if (!config.uses_tls) return;
  if (config.ca_file.empty()) require(mosquitto_int_option(client, MOSQ_OPT_TLS_USE_OS_CERTS, 1));
  if (config.ca_file.empty() && config.cert_file.empty()) return;
  // The library takes a client's certificate only together with some authorities.
  const char* const folder = config.ca_file.empty() ? "/etc/ssl/certs" : nullptr;
  const auto no_passphrase = [](char*, int, int, void*) { return 0; };
  if (mosquitto_tls_set(client, or_null(config.ca_file), folder, or_null(config.cert_file),
                        or_null(config.key_file), no_passphrase) != MOSQ_ERR_SUCCESS) {
    throw Error(errors::disconnected, "ca_file, cert_file or key_file cannot be read");
  }
}

void BrokerConnection::Handle::set_callbacks() {
  using List = const mosquitto_property*;
  static constexpr auto of = [](void* self) -> Handle& { return *static_cast<Handle*>(self); };
  mosquitto_log_callback_set(client, [](mosquitto*, void* self, int level, const char* text) {
    if (level == MOSQ_LOG_ERR && of(self).complaint.empty()) of(self).complaint = text;
  });
  mosquitto_connect_v5_callback_set(client, [](mosquitto*, void* self, int code, int, List given) {
    if (code != 0) return of(self).fail(refusal_of_login(code));
    of(self).is_accepted = true;
    mosquitto_property_read_int16(given, MQTT_PROP_SERVER_KEEP_ALIVE, &of(self).imposed_keep_alive,
                                  false);
  });
  mosquitto_disconnect_v5_callback_set(client, [](mosquitto*, void* self, int code, List) {
    of(self).fail(code >= MQTT_RC_UNSPECIFIED
                      ? fmt::format("it ended the connection: {}", mosquitto_reason_string(code))
                      : of(self).describe(code),
                  code == MOSQ_ERR_KEEPALIVE);
  });
  mosquitto_subscribe_callback_set(client, [](mosquitto*, void*, int, int count, const int* qos) {
    if (count < 1 || qos[0] < MQTT_RC_UNSPECIFIED) return;
    log::warning("[mqtt] the broker refused a subscription, so commands may not arrive");
  });
  mosquitto_publish_v5_callback_set(client, [](mosquitto*, void* self, int number, int code, List) {
    of(self).news.emplace_back(
        [=](Owner& owner) { owner.acknowledged(number, refusal_of_message(code)); });
  });
  mosquitto_message_v5_callback_set(
      client, [](mosquitto*, void* self, const mosquitto_message* given, List properties) {
        of(self).news.emplace_back(
            [message = copy_of(*given, properties)](Owner& owner) { owner.received(message); });
      });
}

std::string BrokerConnection::Handle::describe(int result) const {
  if (!complaint.empty()) return "TLS failed: " + complaint;
  if (result == MOSQ_ERR_ERRNO) return error_text(errno);
  if (result == MOSQ_ERR_EAI) return "its name cannot be looked up";
  if (result == MOSQ_ERR_KEEPALIVE) return "it stopped answering";
  if (result == MOSQ_ERR_CONN_LOST || result == MOSQ_ERR_SUCCESS) return "it closed the connection";
  return mosquitto_strerror(result);
}

BrokerConnection::BrokerConnection(Loop& loop, const BrokerConfig& config, MqttMessage will,
                                   Owner& owner)
    : loop_(loop),
      config_(config),
      will_(std::move(will)),
      owner_(owner),
      handle_(std::make_shared<Handle>()),
      clock_(loop),
      next_step_(loop),
      next_write_(loop),
      reading_pause_(loop),
      dialler_(loop) {
  dialler_.run([handle = handle_, config, will = will_] { handle->dial(config, will); },
               [this](const Error* error) {
                 error ? handle_->fail(error->what()) : watch();
                 go_on_soon();
               });
}

BrokerConnection::~BrokerConnection() {
  if (!is_accepted_ || handle_->failure) return;
  // After a proper DISCONNECT the broker sends no will, so it is published here. At QoS 0 it does
  // not wait behind unacknowledged messages.
  mosquitto_publish(handle_->client, nullptr, will_.topic.c_str(),
                    static_cast<int>(will_.payload.size()), will_.payload.data(), 0,
                    will_.retained);
  mosquitto_disconnect(handle_->client);
}

void BrokerConnection::watch() try {
  socket_ = UniqueFd(fcntl(mosquitto_socket(handle_->client), F_DUPFD_CLOEXEC, 0));
  watch_.emplace(loop_, socket_.get());
  clock_.after(config_.keep_alive, [this] { give_up("it did not answer"); });
} catch (const std::system_error& error) {
  handle_->fail(error.what());
}

void BrokerConnection::keep_alive() {
  Clock::duration period = config_.keep_alive;
  const std::chrono::seconds imposed(handle_->imposed_keep_alive);
  if (imposed.count() > 0 && imposed < period) period = imposed;
  clock_.after(period / 4, [this] {
    keep_alive();
    go_on(mosquitto_loop_misc(handle_->client));
  });
}

void BrokerConnection::give_up(const std::string& cause) {
  handle_->fail(cause, true);
  go_on_soon();
}

void BrokerConnection::pause_reading(Clock::duration time) {
  reading_pause_.after(time, [this] { go_on(MOSQ_ERR_SUCCESS); });
}

void BrokerConnection::go_on_soon() {
  next_step_.soon([this] { go_on(MOSQ_ERR_SUCCESS); });
}

void BrokerConnection::go_on(int result, bool has_just_written) {
  Handle& handle = *handle_;
  handle.fail_unless_success(result);
  if (handle.is_accepted && !handle.failure && !std::exchange(is_accepted_, true)) {
    keep_alive();
    owner_.connected();
  }
  for (const auto& tell : std::exchange(handle.news, {})) tell(owner_);
  // During a handshake the library takes the end of the stream for a reason to try again.
  char next = 0;
  if (!is_accepted_ && socket_ && recv(socket_.get(), &next, 1, MSG_PEEK | MSG_DONTWAIT) == 0) {
    handle.fail(handle.describe(MOSQ_ERR_CONN_LOST));
  }
  if (handle.failure) return owner_.ended(Error(*handle.failure));
  if (!reading_pause_.pending()) {
    watch_->when_readable([this] {
      if (!reading_pause_.pending()) go_on(mosquitto_loop_read(handle_->client, 1));
    });
  }
  if (mosquitto_want_write(handle.client)) wait_to_write(has_just_written);
}

void BrokerConnection::wait_to_write(bool has_just_written) {
  // From 2.0.15 on, the library wants to write all through a TLS handshake, even while it waits for
  // the broker. The socket is always writable then, so asking at once would spin.
  if (has_just_written && !is_accepted_) {
    return next_write_.after(pause_in_handshake, [this] { go_on(MOSQ_ERR_SUCCESS); });
  }
  watch_->when_writable([this] { go_on(mosquitto_loop_write(handle_->client, 1), true); });
}

void BrokerConnection::subscribe(const std::string& filter) {
  // Otherwise a retained command looks like a live one to whoever is connected at the time.
  const int options = config_.speaks_version_5 ? MQTT_SUB_OPT_RETAIN_AS_PUBLISHED : 0;
  const int result =
      mosquitto_subscribe_v5(handle_->client, nullptr, filter.c_str(), 1, options, nullptr);
  handle_->fail_unless_success(result);
  go_on_soon();
}

int BrokerConnection::publish(const MqttMessage& message) {
  Properties properties;
  if (const auto& data = message.correlation) {
    mosquitto_property_add_binary(&properties.list, MQTT_PROP_CORRELATION_DATA, data->data(),
                                  static_cast<std::uint16_t>(data->size()));
  }
  int number = 0;
  const int result = mosquitto_publish_v5(
      handle_->client, &number, message.topic.c_str(), static_cast<int>(message.payload.size()),
      message.payload.data(), 1, message.retained, properties.list);
  go_on_soon();
  // If the connection has failed, ended() reports that.
  if (result == MOSQ_ERR_SUCCESS || handle_->failure) return number;
  throw Error(result == MOSQ_ERR_OVERSIZE_PACKET ? errors::too_long : errors::unsupported,
              handle_->describe(result));
}

}  // namespace hwd::bridge
