#pragma once

#include "daemon/server/core_methods.hpp"

namespace hwd::daemon {

/// Finds a request's method and device, and checks the caller's right. No handler runs before that.
class Dispatcher {
 public:
  Dispatcher(const Registry& registry, CoreMethods& core) : registry_(registry), core_(core) {}

  /// This is the server's RequestHandler.
  void dispatch(std::string_view name, const JsonValue& params,
                const std::shared_ptr<Request>& request);

  std::uint64_t requests() const { return requests_; }
  std::uint64_t denials() const { return denials_; }

 private:
  /// Throws Error(`no_such_device`). Its suggestion is a device that `peer` may read.
  const Device& find_device(std::string_view name, const Credentials& peer) const;
  void dispatch_to_core(const UntypedCall& call, const JsonValue* device);
  [[noreturn]] void explain_mismatch(std::string_view name, const JsonValue& params,
                                     const JsonValue* device, const Credentials& peer) const;

  const Registry& registry_;
  CoreMethods& core_;
  std::uint64_t requests_ = 0;
  std::uint64_t denials_ = 0;
  log::Throttle denial_log_;
};

}  // namespace hwd::daemon
