#pragma once

#include <map>
#include <optional>
#include <string>

#include <nlohmann/json.hpp>

#include "protocol/core/unique_fd.hpp"
#include "tests/simulation/world/world.hpp"

namespace hwd::sim {

using Json = nlohmann::json;

inline constexpr const char* socket_path = "hwd.sock";

/// How a call ended.
struct Answer {
  /// Empty for success. It is "disconnected" if the connection ended first.
  std::string error;
  /// The result, or the error's data.
  Json value;
  /// Whether `hwd.cancel` said that it withdrew the call. That answer follows the call's own.
  std::shared_ptr<bool> was_withdrawn;

  bool is_ok() const { return error.empty(); }
};

/// A program on a real connection to the daemon's socket. It connects when it needs to.
class Client {
 public:
  using OnAnswer = std::function<void(const Answer&)>;

  Client(std::string name, uid_t user) : name_(std::move(name)), user_(user) {}
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;

  const std::string& name() const { return name_; }
  uid_t user() const { return user_; }
  bool is_connected() const { return watch_.has_value(); }
  /// Counts its connections, so that what belongs to an earlier one can be told.
  int connection() const { return connection_; }
  std::size_t unanswered() const { return calls_.size(); }
  /// The method of one call that has no answer.
  std::string awaited_method() const { return calls_.begin()->second.method; }

  /// `on_answer` runs exactly once, and before this returns if no daemon listens.
  void call(const std::string& method, const Json& params, OnAnswer on_answer = {});
  /// Sends `hwd.cancel` for one of its unanswered calls.
  void cancel_one();
  void disconnect();

  /// After the answer to `serial.stream`: what comes goes to `on_bytes` until the connection ends.
  void become_stream(std::function<void(std::string_view)> on_bytes);
  void send_bytes(std::string_view bytes);
  /// Takes what has arrived, without waiting to be woken.
  void read();

  std::vector<std::function<void(const std::string& event, const Json& params)>> on_event;
  std::vector<Callback> on_disconnect;

 private:
  struct Awaited {
    std::string method;
    OnAnswer on_answer;
    std::shared_ptr<bool> was_withdrawn = std::make_shared<bool>();
  };

  bool connect();
  void take_line(std::string_view line);

  std::string name_;
  uid_t user_;
  UniqueFd socket_;
  std::optional<FdWatch> watch_;
  int connection_ = 0;
  int last_id_ = 0;
  std::map<int, Awaited> calls_;
  std::string input_;
  std::function<void(std::string_view)> on_bytes_;
};

}  // namespace hwd::sim
