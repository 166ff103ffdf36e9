#include "client_lib/serial/data_watch.hpp"

#include "client_lib/core/watch.hpp"

namespace hwd::detail {
namespace {

class DataWatch : public SubscriptionWatch {
 public:
  DataWatch(const Session& session, Json params, std::function<void(const SerialData&)> callback)
      : SubscriptionWatch(session, std::move(params),
                          [this](auto& name, auto& event) { deliver(name, event); }),
        callback_(std::move(callback)) {}

 private:
  void set_up(Connection& connection, Deadline deadline) override {
    if (restores()) instance_ = ask(connection, {}, api::GetInfo(), deadline).instance;
    SubscriptionWatch::set_up(connection, deadline);
  }

  // The reader has seen none of a new daemon's bytes, and so asks for its whole history. From the
  // same daemon that would repeat bytes.
  void restore() override {
    interrupted_ = true;
    post(api::GetInfo(), [this](const api::GetInfo::Result& info) {
      const std::string& instance = info.instance;
      Json params = params_;
      if (instance != instance_) params["history_bytes"] = api::history_sizes.maximum;
      post(api::Subscribe<>::info.name, JsonText{dump_json(params)},
           [this, instance](const std::string&) {
             instance_ = instance;
             restored();
           });
    });
  }

  void deliver(const std::string& name, const std::string& params) {
    if (name == api::device_state.name && !from_json<api::DeviceState>(params).online)
      interrupted_ = true;
    if (name != api::serial_data.name) return;
    auto event = from_json<api::ReceivedData>(params);
    callback_({std::move(event.data.bytes), event.offset, event.lost,
               std::exchange(interrupted_, false)});
  }

  std::function<void(const SerialData&)> callback_;
  std::string instance_;
  bool interrupted_ = false;
};

}  // namespace

Subscription follow_data(const std::shared_ptr<Session>& session, const std::string& device,
                         std::function<void(const SerialData&)> callback,
                         const api::SerialEventOptions& options, Timeout timeout) {
  const api::Subscribe<api::SerialEventOptions> request{
      {device, {std::string(api::serial_data.name), std::string(api::device_state.name)}}, options};
  return std::make_shared<DataWatch>(*session, json_tree(request), std::move(callback))
      ->open(session, timeout);
}

}  // namespace hwd::detail
