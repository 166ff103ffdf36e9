#pragma once

#include "bridge/codec/topics.hpp"
#include "bridge/mqtt/board_link.hpp"
#include "bridge/mqtt/broker_link.hpp"

namespace hwd::bridge {

/// What all that passes between hwd and the broker works with. No callback of either link runs once
/// their users are gone, since they all end together.
struct FleetLinks {
  Loop& loop;
  const MqttConfig& config;
  const Topics& topics;
  BoardLink& board;
  BrokerLink& broker;
};

/// The payload of `hwd.lost`.
struct LossReport {
  std::string device;
  std::optional<std::int64_t> count;
  std::string event;
  std::optional<std::int64_t> before;
  std::string reason;

  void fields(FieldList& f) {
    f.required("device", device, "The device.");
    f.optional("count", count, "How many were lost, if that is known.");
    f.optional("event", event, "`beidou.message`, if they were messages.");
    f.optional("before", before, "The id of the message after the gap.");
    f.required("reason", reason, "Why.");
  }
};

}  // namespace hwd::bridge
