#pragma once

#include <functional>
#include <memory>
#include <string>

#include "daemon/server/context.hpp"

// One device uses another through a small interface, its role. The used device's plan offers the
// role with Planner::offer(), and the user's plan asks for it with Planner::use().
namespace hwd::daemon {

/// Finds a role in the device that was made from the offering plan.
template <class Role>
using Offer = std::function<Role&(Device&)>;

/// What the config error says if a name does not stand for a device with the role.
struct UseWording {
  /// The kind whose names are suggested.
  std::string kind;
  /// As in "there is no LED 'x'".
  std::string noun;
  /// Follows the name of a device of that kind without the role, such as "has no Modbus framing".
  std::string unfit;
};

/// A device that a plan uses.
template <class Role>
class Used {
 public:
  Used(std::string name, std::shared_ptr<const Offer<Role>> offer)
      : name_(std::move(name)), offer_(std::move(offer)) {}

  const std::string& name() const { return name_; }
  /// Call it in the plan's `create` or later. The used device starts before its user starts, stops
  /// after its user has stopped, and outlives it. It may be offline at any time.
  Role& in(const Context& context) const { return (*offer_)(*context.find_device(name_)); }

 private:
  std::string name_;
  /// It is filled in when the whole config has been read.
  std::shared_ptr<const Offer<Role>> offer_;
};

}  // namespace hwd::daemon
