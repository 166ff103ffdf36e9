#pragma once

#include <map>
#include <string>

#include "daemon/drivers/driver.hpp"
#include "daemon/server/device.hpp"
#include "daemon/service/mailbox.hpp"
#include "runtime/fair_queue.hpp"

namespace hwd::daemon {

/// A device whose methods and events are a module's. Users take turns. A module that hangs, or
/// says what it did not declare, takes this device offline until it has been opened again.
class ServiceDevice final : public Device {
 public:
  ServiceDevice(Context& context, const api::Interface& interface, DriverConfig driver,
                Clock::duration call_limit);
  ~ServiceDevice() override;

  void start() override { driver_.open(); }
  void stop(Stop how, Callback stopped) override;
  void dispatch(const UntypedCall& call) override;
  Counters counters() const override;

  /// A request in the form that the module gets it.
  struct Arguments {
    std::string verb;
    std::string json;
    std::map<std::string, std::string> texts;
  };

 private:
  struct Pending {
    const api::MethodDescription* method;
    /// It is called on the device's thread, and may throw Error.
    std::function<Arguments()> arguments;
    Reply<JsonText> reply;
  };
  struct Outcome {
    JsonText result;
    /// What is wrong with the module's result, if anything.
    std::string fault;
  };

  void call_next();
  void answer(const Reply<JsonText>& reply, const Outcome& outcome);
  void announce(const Mailbox::Letter& letter);

  FairQueue<Pending> pending_;
  bool calling_ = false;
  std::uint64_t calls_ = 0;
  std::uint64_t failures_ = 0;
  std::shared_ptr<Mailbox> mailbox_;
  Driver driver_;
};

}  // namespace hwd::daemon
