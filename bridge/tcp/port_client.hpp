#pragma once

#include <hwd/client.hpp>

#include "protocol/core/api.hpp"

namespace hwd::bridge {

/// One client of one port: a channel with typed calls. Closing it drops their callbacks.
class PortClient {
 public:
  PortClient(const Client& client, std::string device)
      : client_(client), device_(std::move(device)) {}

  /// Replaces the connection, and so ends all that it held.
  void connect() { channel = client_.channel(); }

  /// `then` takes (const Error*, const Result&). After an error the result is empty.
  template <class Method, class Then>
  void ask(const Method& params, Then then, Timeout timeout = forever) const {
    const auto answered = [then = std::move(then)](const CallResult& reply) {
      using Result = typename Method::Result;
      then(reply.error(), reply.error() ? Result() : from_json<Result>(reply.json()));
    };
    channel.call(Method::info.name, text_of(params), answered, timeout);
  }

  template <class Method>
  std::string text_of(const Method& params) const {
    if (!Method::info.is_on_device()) return json_text(params);
    return json_text(api::OnDevice<const Method>{device_, params});
  }

  const std::string& device() const { return device_; }

  Channel channel;

 private:
  const Client& client_;
  std::string device_;
};

}  // namespace hwd::bridge
