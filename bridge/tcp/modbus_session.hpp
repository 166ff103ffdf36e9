#pragma once

#include "bridge/codec/mbap.hpp"
#include "bridge/tcp/session.hpp"

namespace hwd::bridge {

/// Turns each Modbus TCP request into a `serial.modbus`, so that hwd shares the bus out.
class ModbusSession final : public Session {
 public:
  explicit ModbusSession(Start start);

 private:
  void receive(std::string_view bytes) override;
  void advance() override;

  std::optional<ModbusException> objection_to(const MbapFrame& request) const;
  void forward(const MbapFrame& request);
  ModbusException exception_for(const Error& error);
  void answer(const MbapFrame& request, std::string pdu);

  MbapParser parser_;
  std::size_t pending_ = 0;
  bool has_channel_ = false;
};

}  // namespace hwd::bridge
