#include <fcntl.h>

#include <hwd/serial.hpp>

#include "client_lib/serial/data_watch.hpp"
#include "client_lib/serial/port.hpp"

namespace hwd {

using std::chrono::milliseconds;

namespace {

constexpr milliseconds usual_modbus_wait{1000};

}  // namespace

Serial::Serial(std::shared_ptr<detail::Session> session, std::string name)
    : port_(std::make_shared<detail::Port>(std::move(session), std::move(name))) {}

const std::string& Serial::name() const { return port_->name; }

void Serial::open(std::size_t history_bytes, Timeout timeout) const {
  api::OpenPort request;
  if (history_bytes > 0) request.history_bytes = history_bytes;
  port_->ask(request, timeout);
}

void Serial::close(Timeout timeout) const {
  if (port_->current_lock()) {
    throw Error(errors::busy, "release the lock on '" + name() + "' before closing it");
  }
  port_->ask(api::ClosePort(), timeout);
  port_->must_join = true;
}

Lock Serial::lock(Timeout timeout) const { return port_->lock(port_, {}, timeout); }

Lock Serial::lock_within(milliseconds wait, Timeout timeout) const {
  return port_->lock(port_, std::min(wait, api::longest_lock_wait), timeout);
}

std::string Serial::lock_token() const {
  const auto held = port_->current_lock();
  return held ? held->token() : "";
}

std::string Serial::suspend(Timeout timeout) const {
  return port_->ask(api::SuspendPort(), timeout).path;
}

void Serial::resume(Timeout timeout) const {
  const api::DeviceState state = port_->ask(api::ResumePort(), timeout);
  if (!state.online) throw Error(errors::offline, name() + " is offline: " + state.reason);
}

std::vector<MirrorInfo> Serial::mirrors(Timeout timeout) const {
  return port_->ask(api::GetPortStatus(), timeout).mirrors;
}

SerialStatus Serial::status(Timeout timeout) const {
  const auto given = port_->ask(api::GetPortStatus(), timeout);
  return {given.state.online,
          given.state.reason,
          given.open,
          given.settings.completed(),
          given.rx_bytes,
          given.tx_bytes,
          given.queued_bytes,
          given.readers,
          given.holder ? std::optional(given.holder->peer) : std::nullopt,
          given.lines,
          given.errors};
}

LineSettings Serial::configure(const LineSettings& settings, Timeout timeout) const {
  return port_->control(api::ConfigurePort{LineRequest::of(settings)}, timeout).completed();
}

LineSettings Serial::set_rs485(bool enabled, Timeout timeout) const {
  return port_->control(api::ConfigurePort{{.rs485 = Rs485Request{enabled}}}, timeout).completed();
}

void Serial::write(std::string_view bytes, Timeout timeout) const {
  port_->ask(api::WritePort{{.raw = std::string(bytes)}}, timeout);
}

void Serial::write_and_drain(std::string_view bytes, Timeout timeout) const {
  port_->ask(api::WritePort{{.raw = std::string(bytes)}, true}, timeout);
}

void Serial::write_paced(std::string_view bytes, std::optional<milliseconds> char_delay,
                         std::optional<milliseconds> line_delay, Timeout timeout) const {
  port_->ask(api::WritePort{{.raw = std::string(bytes)}, false, {char_delay, line_delay}}, timeout);
}

SerialData Serial::read(milliseconds wait, std::size_t max_bytes, Timeout timeout) const {
  auto given = port_->ask(api::ReadPort{max_bytes, wait}, timeout, wait);
  return {std::move(given.data.bytes), given.offset, given.lost,
          port_->interrupted.exchange(false) || given.interrupted};
}

std::string Serial::transact(std::string_view request, const ReplyEnd& end, milliseconds wait,
                             Timeout timeout) const {
  return transact_any(request, {}, end, wait, {}, timeout).bytes;
}

MatchedReply Serial::transact_any(std::string_view request, const std::vector<std::string>& endings,
                                  const ReplyEnd& end, milliseconds wait,
                                  std::optional<milliseconds> queue_wait, Timeout timeout) const {
  api::Transact params{{.raw = std::string(request)},
                       {},
                       {.is_list = !endings.empty()},
                       end.length,
                       end.idle,
                       wait,
                       end.guard,
                       queue_wait};
  std::ranges::transform(endings, std::back_inserter(params.until_hex.items), to_hex);
  if (!end.until.empty()) params.until_hex.items.push_back(to_hex(end.until));
  auto result = port_->ask(params, timeout, queue_wait ? wait + *queue_wait : wait);
  return {std::move(result.reply.bytes),
          result.matched < endings.size() ? result.matched : std::nullopt};
}

std::vector<std::uint16_t> Serial::modbus_read(std::uint8_t unit, ModbusTable table,
                                               std::uint16_t address, std::size_t count,
                                               std::optional<milliseconds> wait,
                                               Timeout timeout) const {
  const api::AskModbus params{.unit = unit,
                              .function = 1 + static_cast<int>(table),
                              .address = address,
                              .count = count,
                              .timeout = wait};
  return port_->ask(params, timeout, wait.value_or(usual_modbus_wait)).values;
}

void Serial::modbus_write(std::uint8_t unit, ModbusTable table, std::uint16_t address,
                          const std::vector<std::uint16_t>& values,
                          std::optional<milliseconds> wait, Timeout timeout) const {
  if (table != ModbusTable::coils && table != ModbusTable::holding_registers) {
    throw Error(errors::invalid_params, "only coils and holding registers can be written");
  }
  const int function = (values.size() == 1 ? 5 : 15) + (table == ModbusTable::coils ? 0 : 1);
  api::AskModbus params{.unit = unit, .function = function, .address = address, .timeout = wait};
  for (const std::uint16_t value : values) params.values.push_back({value});
  port_->ask(params, timeout, wait.value_or(usual_modbus_wait));
}

std::string Serial::modbus(std::uint8_t unit, std::string_view pdu,
                           std::optional<milliseconds> wait, Timeout timeout) const {
  const api::AskModbus params{.unit = unit, .pdu = std::string(pdu), .timeout = wait};
  return port_->ask(params, timeout, wait.value_or(usual_modbus_wait)).pdu.value_or("");
}

ModemLines Serial::set_dtr(bool level, Timeout timeout) const {
  return port_->control(api::ControlPort{.dtr = level}, timeout);
}

ModemLines Serial::set_rts(bool level, Timeout timeout) const {
  return port_->control(api::ControlPort{.rts = level}, timeout);
}

void Serial::send_break(milliseconds duration, Timeout timeout) const {
  port_->control(api::SendBreak{duration}, timeout, duration);
}

void Serial::set_break(bool on, Timeout timeout) const {
  port_->ask(api::SendBreak{.on = on}, timeout);
}

std::size_t Serial::flush(Queue queue, Timeout timeout) const {
  return port_->ask(api::FlushPort{queue != Queue::output, queue != Queue::input}, timeout)
      .discarded;
}

Subscription Serial::on_data(std::function<void(const SerialData&)> callback,
                             const DataOptions& options, Timeout timeout) const {
  return detail::follow_data(port_->session, name(), std::move(callback),
                             {.lines = options.lines, .history_bytes = options.history_bytes},
                             timeout);
}

Subscription Serial::on_record(std::function<void(const SerialData&)> callback,
                               std::string_view delimiter, std::size_t history_bytes,
                               Timeout timeout) const {
  return detail::follow_data(port_->session, name(), std::move(callback),
                             {{}, true, history_bytes, std::string(delimiter)}, timeout);
}

Subscription Serial::on_modem(std::function<void(const ModemLines&)> callback,
                              Timeout timeout) const {
  const auto pass_on = [callback = std::move(callback)](const api::ModemInputs& now) {
    callback({false, false, now.cts, now.dsr, now.cd, now.ri});
  };
  return detail::subscribe_to(port_->session, name(), api::modem_changed, pass_on, timeout);
}

SerialStream Serial::stream(bool exclusive, std::size_t history_bytes, Timeout timeout) const {
  const auto lock = port_->current_lock();
  const api::StreamPort params{
      {exclusive, history_bytes, lock ? lock->token() : api::inherited_token(name())}};
  const ClientOptions& options = port_->session->options();
  const detail::Deadline deadline = port_->session->deadline(timeout);
  UniqueFd socket;
  api::StreamPort::Result result;
  detail::with_patience(options, deadline, [&] {
    detail::SharedSocket connection(options.socket, deadline);
    const api::OnDevice<const api::StreamPort> request{name(), params};
    result = from_json<api::StreamPort::Result>(
        connection.call(params.info.name, request, deadline, /*takes_over=*/true));
    socket = connection.release();
  });
  fcntl(socket.get(), F_SETFL, 0);
  if (!lock && result.exclusive) port_->set_stream_token(result.token);
  return {socket.release(), result.writable};
}

SerialStream& SerialStream::operator=(SerialStream&& other) noexcept {
  const UniqueFd old(std::exchange(fd_, std::exchange(other.fd_, -1)));
  writable_ = other.writable_;
  return *this;
}

SerialStream::~SerialStream() { const UniqueFd owned(fd_); }

}  // namespace hwd
