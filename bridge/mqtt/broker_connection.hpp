#pragma once

#include "bridge/mqtt/config.hpp"
#include "protocol/core/unique_fd.hpp"
#include "runtime/worker.hpp"

namespace hwd::bridge {

struct MqttMessage {
  std::string topic;
  std::string payload;
  bool retained = false;
  // The rest exists only in MQTT 5. Of it, the bridge sends just `correlation`.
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
    /// `refusal` is empty if the broker accepted the message. MQTT 3.1.1 cannot refuse one.
    virtual void acknowledged(int number, const std::optional<Error>& refusal) = 0;
    /// This is the last call, and the only one that may destroy the connection. `cause` is a
    /// `timeout` if the broker fell silent, and otherwise `disconnected`.
    virtual void ended(const Error& cause) = 0;

   protected:
    ~Owner() = default;
  };

  /// The broker gets `will` however the connection ends.
  BrokerConnection(Loop& loop, const BrokerConfig& config, MqttMessage will, Owner& owner);
  ~BrokerConnection();

  // The following may be called only after connected().
  void subscribe(const std::string& filter);
  /// Publishes at QoS 1, and returns the message's number. Throws Error for a message that this
  /// broker cannot take.
  int publish(const MqttMessage& message);
  /// Reads nothing from the broker for this long. A time of 0 ends the pause.
  void pause_reading(Clock::duration time);
  /// Ends the connection as one that timed out.
  void give_up(const std::string& cause);

 private:
  struct Handle;

  void watch();
  void keep_alive();
  void wait_to_write(bool has_just_written);
  void go_on(int result, bool has_just_written = false);
  void go_on_soon();

  Loop& loop_;
  const BrokerConfig& config_;
  const MqttMessage will_;
  Owner& owner_;
  /// Only the dialler's thread may touch this until `socket_` is set.
  const std::shared_ptr<Handle> handle_;
  /// This is a duplicate, since the library closes its own whenever it likes.
  UniqueFd socket_;
  std::optional<FdWatch> watch_;
  Timer clock_;
  Timer next_step_;
  Timer next_write_;
  Timer reading_pause_;
  Worker dialler_;
  bool is_accepted_ = false;
};

}  // namespace hwd::bridge
