#pragma once

#include <hwd/client.hpp>

#include <map>
#include <set>

#include "protocol/core/api.hpp"
#include "runtime/loop.hpp"

namespace hwd::bridge {

/// Keeps a connection to hwd, and knows what it offers.
class BoardLink {
 public:
  struct Terms {
    /// While one of these is missing, it keeps looking.
    std::vector<std::string> devices;
    /// The devices have been listed afresh, or hwd is away.
    Callback on_change;
    std::function<void(const Event&)> on_event;
  };

  /// `client` is dispatched by the loop, and does not reconnect.
  BoardLink(Loop& loop, const Client& client, Terms terms);

  bool is_up() const { return !absence_; }
  /// Its subscriptions end whenever is_up() turns false.
  const Channel& channel() const { return channel_; }

  /// Throws Error if hwd is away, or shows the bridge no such device.
  const std::string& kind_of(const std::string& device) const;
  /// The first `<kind>.<verb>` that there is; empty if none.
  std::string method_of(const std::string& kind, std::initializer_list<const char*> verbs) const;
  std::optional<api::Right> right_for(const std::string& method) const;
  /// Of all kinds.
  const std::vector<std::string>& events() const { return events_; }

 private:
  using Then = std::function<void(const std::string& result)>;

  void connect();
  /// Asks until it is answered, or the connection ends. `method` is a constant.
  void ask(std::string_view method, const std::string& params, const Then& then);
  void lose(const Error& error);
  void hear(const Event& event);
  void list_devices();
  void learn_interface(const std::string& description);
  void conclude(std::map<std::string, std::string> kinds);

  const Client& client_;
  const Terms terms_;
  std::optional<Error> absence_;
  bool told_of_absence_ = false;
  /// By device.
  std::map<std::string, std::string> kinds_;
  std::set<std::string> described_kinds_;
  std::map<std::string, api::Right> rights_;
  std::vector<std::string> events_;
  Clock::duration pause_{};
  Timer retry_;
  Timer next_look_;
  Channel channel_;
};

}  // namespace hwd::bridge
