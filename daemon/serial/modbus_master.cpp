#include "daemon/serial/modbus_master.hpp"

#include <fmt/format.h>

namespace hwd::daemon {
namespace {

constexpr std::size_t most_usual_sizes = 256;

struct ModbusException {
  unsigned code = 0;
  std::string_view name;

  void fields(FieldList& f) {
    f.required("exception", code, "The exception's code.");
    f.required("exception_name", name, "Its name.");
  }
};

std::optional<Error> exception_in(unsigned unit, std::string_view pdu) {
  if (!(modbus::byte_at(pdu, 0) & modbus::exception_flag)) return std::nullopt;
  const unsigned code = modbus::byte_at(pdu, 1);
  const std::string_view name = modbus::exception_name(code);
  return Error(errors::device_error,
               fmt::format("unit {} answered with exception {}: {}", unit, code, name),
               json_text(ModbusException{code, name}));
}

}  // namespace

void ModbusMaster::ask(const Place& place, const Question& question, Answered answered) {
  const std::string request = modbus::frame_of(question.unit, question.pdu);
  Expectation expected = rules_.expectation_by(rules_.is_modbus() ? *rules_.framing : Framing());
  expected.timeout = question.timeout.value_or(expected.timeout);
  const auto ended = [this, request, answered = std::move(answered)](const TurnEnd& end) {
    if (end.error) {
      const Error error = end.explained({PayloadFormat::As::hex});
      return answered(&error, {});
    }
    if (end.reply.empty()) return answered(nullptr, {});
    const std::string_view pdu = modbus::pdu_in(without_noise(request, end.reply));
    const std::optional<Error> exception = exception_in(modbus::byte_at(request, 0), pdu);
    answered(exception ? &*exception : nullptr, pdu);
  };
  place({.bytes = request, .expectation = expected, .ended = ended});
}

// A zero after a frame leaves its CRC right, so one frame in 256 looks like a shorter one and
// noise.
std::string_view ModbusMaster::without_noise(const std::string& request, std::string_view reply) {
  const std::size_t shortest = reply.size() - modbus::doubtful_zeros(request, reply);
  if (shortest == reply.size() && modbus::longest_reply(request) == modbus::largest_frame) {
    if (usual_sizes_.size() >= most_usual_sizes) usual_sizes_.clear();
    usual_sizes_[request] = shortest;
  }
  const auto usual = usual_sizes_.find(request);
  const bool is_usual = usual != usual_sizes_.end() && usual->second <= reply.size();
  return reply.substr(0, is_usual ? std::max(usual->second, shortest) : shortest);
}

}  // namespace hwd::daemon
