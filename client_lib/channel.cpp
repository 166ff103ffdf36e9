#include <fmt/format.h>

#include <hwd/channel.hpp>

#include "client_lib/core/pipeline.hpp"
#include "client_lib/core/session.hpp"

namespace hwd {
namespace {

constexpr std::string_view stream_method = "serial.stream";

/// Returns them on one line.
JsonText checked_params(std::string_view text) try {
  // The request around it counts towards the limit on depth.
  const JsonDocument document(text, limits::json_depth - 1);
  if (!document.root().is(JsonValue::Type::object)) {
    throw Error(errors::invalid_params, "they must be a JSON object");
  }
  return from_json<JsonText>(document.root());
} catch (const Error& error) {
  throw Error(errors::invalid_params, fmt::format("in the parameters: {}", error.what()));
}

std::uint64_t start_call(detail::Pipeline& pipeline, std::string_view method,
                         std::string_view params, detail::Pipeline::Done done,
                         detail::Deadline deadline) {
  JsonText checked;
  try {
    checked = checked_params(params);
  } catch (const Error& error) {
    pipeline.refuse(error, std::move(done));
    return 0;
  }
  return pipeline.call(method, checked, std::move(done), deadline, method == stream_method);
}

}  // namespace

const Error* CallResult::error() const { return reply_->error ? &*reply_->error : nullptr; }

const std::string& CallResult::json() const {
  if (reply_->error) throw Error(*reply_->error);
  return reply_->body;
}

void PendingCall::cancel() const {
  if (const auto pipeline = pipeline_.lock()) pipeline->cancel(id_);
}

Channel::Channel(std::shared_ptr<detail::Session> session)
    : session_(std::move(session)),
      pipeline_(std::make_shared<detail::Pipeline>(*session_->loop(), session_->options())) {
  session_->start_delivery();
  session_->loop()->add(pipeline_);
}

Channel& Channel::operator=(Channel&& other) noexcept {
  if (this != &other) {
    close();
    session_ = std::move(other.session_);
    pipeline_ = std::move(other.pipeline_);
  }
  return *this;
}

Channel::~Channel() { close(); }

void Channel::close() noexcept {
  // This comes first, since a callback that is still running may use this object.
  if (pipeline_) std::shared_ptr(pipeline_)->close();
  pipeline_.reset();
  session_.reset();
}

detail::Pipeline& Channel::pipeline() const {
  if (!pipeline_) throw Error(errors::cancelled, "the channel is closed");
  return *pipeline_;
}

PendingCall Channel::call(std::string_view method, std::string_view params, Callback callback,
                          Timeout timeout) const {
  detail::Pipeline& through = pipeline();
  auto done = [callback = std::move(callback)](detail::Message&& reply, UniqueFd) {
    if (callback) callback(CallResult(std::make_shared<detail::Message>(std::move(reply))));
  };
  if (method == stream_method) {
    through.refuse({errors::unsupported, "serial.stream takes over a connection: use stream()"},
                   std::move(done));
    return {};
  }
  return {pipeline_,
          start_call(through, method, params, std::move(done), session_->deadline(timeout))};
}

PendingCall Channel::stream(std::string_view params,
                            std::function<void(const CallResult&, int fd)> callback,
                            Timeout timeout) const {
  detail::Pipeline& through = pipeline();
  auto done = [callback = std::move(callback)](detail::Message&& reply, UniqueFd socket) {
    if (!callback) return;
    callback(CallResult(std::make_shared<detail::Message>(std::move(reply))), socket.release());
  };
  return {pipeline_,
          start_call(through, stream_method, params, std::move(done), session_->deadline(timeout))};
}

void Channel::on_event(std::function<void(const Event&)> callback) const {
  pipeline().on_event(std::move(callback));
}

void Channel::on_disconnect(std::function<void(const Error&)> callback) const {
  pipeline().on_disconnect(std::move(callback));
}

std::size_t Channel::pending() const { return pipeline_ ? pipeline_->pending() : 0; }

}  // namespace hwd
