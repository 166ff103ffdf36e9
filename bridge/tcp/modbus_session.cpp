#include "bridge/tcp/modbus_session.hpp"

#include "protocol/serial/api.hpp"

namespace hwd::bridge {
namespace {

// This is the most that the Modbus TCP guide lets a client count on.
constexpr std::size_t max_pending = 16;
constexpr std::uint8_t broadcast_unit = 0;
// The client has given up by then, and a write must not act long after it was sent.
constexpr std::chrono::seconds longest_wait_for_the_bus{10};

struct UnitsException {
  std::optional<std::uint32_t> code;

  void fields(FieldList& f) { f.optional("exception", code, "What the unit answered."); }
};

}  // namespace

ModbusSession::ModbusSession(Start start) : Session(std::move(start)) { socket_.set_reading(true); }

void ModbusSession::receive(std::string_view bytes) {
  parser_.feed(bytes);
  while (const auto request = parser_.next()) {
    await_rest_of_frame(false);
    const auto objection = objection_to(*request);
    objection ? answer(*request, exception_pdu(*request, *objection)) : forward(*request);
  }
  advance();
}

void ModbusSession::advance() {
  if (socket_.has_ended() && pending_ == 0 && socket_.unsent() == 0) return leave();
  const bool reads = !socket_.has_ended() && socket_.unsent() < max_unsent;
  socket_.set_reading(reads);
  await_rest_of_frame(reads && parser_.has_rest());
}

std::optional<ModbusException> ModbusSession::objection_to(const MbapFrame& request) const {
  const auto function = static_cast<std::uint8_t>(request.pdu[0]);
  const bool reads = only_reads(request.pdu);
  if (function == 0 || function >= 0x80 || (offer().read_only && !reads)) {
    return ModbusException::illegal_function;
  }
  if (request.unit == broadcast_unit && reads) return ModbusException::no_path;
  if (!has_right_size(request) || (offer().read_only && hides_a_write(request))) {
    return ModbusException::illegal_value;
  }
  if (pending_ == max_pending) return ModbusException::busy;
  return std::nullopt;
}

void ModbusSession::forward(const MbapFrame& request) {
  // A dead channel is replaced only when it has failed all its calls.
  if (pending_ == 0 && !std::exchange(has_channel_, true)) {
    port_.connect();
    port_.channel.on_disconnect([this](const Error&) { has_channel_ = false; });
  }
  const auto answered = [this, request](const Error* error, const api::AskModbus::Result& reply) {
    --pending_;
    if (error) {
      answer(request, exception_pdu(request, exception_for(*error)));
    } else if (!reply.pdu.value().empty()) {
      answer(request, *reply.pdu);
    }
    advance();
  };
  ++pending_;
  port_.ask(api::AskModbus{.unit = request.unit, .pdu = request.pdu, .timeout = offer().timeout},
            answered, longest_wait_for_the_bus + offer().timeout.value_or(std::chrono::seconds(1)));
}

ModbusException ModbusSession::exception_for(const Error& error) {
  const std::string& name = error.name();
  if (name == errors::device_error && !error.details().empty()) {
    const auto code = from_json<UnitsException>(error.details()).code;
    if (code) return static_cast<ModbusException>(*code);
  }
  if (name == errors::timeout) return ModbusException::no_answer;
  warn(fmt::format("got an exception: {}", error.what()));
  if (name == errors::device_error) return ModbusException::no_answer;
  if (name == errors::busy || name == errors::limit) return ModbusException::busy;
  return ModbusException::no_path;
}

void ModbusSession::answer(const MbapFrame& request, std::string pdu) {
  socket_.send(encode({request.transaction, request.unit, std::move(pdu)}));
}

}  // namespace hwd::bridge
