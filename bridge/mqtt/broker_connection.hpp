#pragma once

#include "bridge/mqtt/config.hpp"
#include "protocol/core/unique_fd.hpp"
#include "runtime/worker.hpp"

namespace hwd::bridge {

struct MqttMessage {
  std::string topic;
  std::string payload;
  bool retained = false;
  // MQTT 5 only. Of these, just `correlation` is ever sent.
  std::optional<std::string> correlation;
  std::optional<std::string> response_topic;
  std::optional<std::chrono::seconds> expires_in;
};

/// One connection to the broker, with a clean session: libmosquitto on the loop. It is never
/// reconnected, since the library would then send by itself what it had queued.
class BrokerConnection {
 public:
  /// None of these runs inside a call to the connection.
  class Owner {
   public:
    virtual void connected() = 0;
    virtual void received(const MqttMessage& message) = 0;
    /// `refusal` is empty if the broker accepted it. MQTT 3.1.1 cannot refuse.
    virtual void acknowledged(int number, const std::string& refusal) = 0;
    /// The last call, and the only one that may destroy the connection.
    virtual void ended(const std::string& cause) = 0;

   protected:
    ~Owner() = default;
  };

  /// The broker gets `will` however the connection ends.
  BrokerConnection(Loop& loop, const BrokerConfig& config, MqttMessage will, Owner& owner);
  ~BrokerConnection();

  // These two are for after connected().
  void subscribe(const std::string& filter);
  /// At QoS 1. Returns its number, or throws Error for a message that this broker cannot take.
  int publish(const MqttMessage& message);

 private:
  struct Handle;

  void watch();
  void keep_alive();
  void go_on(int result);
  void go_on_soon();

  Loop& loop_;
  const BrokerConfig& config_;
  const MqttMessage will_;
  Owner& owner_;
  /// The dialler's, until `socket_` is set.
  const std::shared_ptr<Handle> handle_;
  /// A duplicate, since the library closes its own whenever it likes.
  UniqueFd socket_;
  std::optional<FdWatch> watch_;
  Timer clock_;
  Timer next_step_;
  Worker dialler_;
  bool is_accepted_ = false;
};

}  // namespace hwd::bridge
