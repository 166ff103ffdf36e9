#include "bridge/tcp/rfc2217_session.hpp"

#include <algorithm>

namespace hwd::bridge {

Rfc2217Session::Rfc2217Session(Start start, BorrowedPort::Borrowers& borrowers)
    : Session(std::move(start)), borrowed_(loop_, port_, borrowers, offer().read_only) {
  begin_attaching();
  attach();
}

void Rfc2217Session::attach() {
  port_.connect();
  port_.channel.on_event([this](const Event& event) { on_event(event); });
  port_.channel.on_disconnect([this](const Error&) { on_disconnect(); });
  const auto succeeded = [this](const Error* error) {
    if (error) try_again(*error, was_attached_, [this] { attach(); });
    return !error && is_connected();
  };
  const auto check = [succeeded](const Error* error, const auto&) { succeeded(error); };

  api::Subscribe<> events;
  events.device = port_.device();
  events.events = {std::string(api::device_state.name), std::string(api::modem_changed.name)};
  port_.ask(events, check, time_to_attach());
  api::OpenPort open;
  // The client has seen none of what the new daemon has read so far.
  if (was_attached_) open.history_bytes = api::history_sizes.maximum;
  const auto opened = [=, this](const Error* failure, const auto&) {
    if (!succeeded(failure)) return;
    port_.ask(api::GetPortStatus(), [=, this](const Error* error, const auto& status) {
      if (succeeded(error)) begin_serving(status);
    });
  };
  port_.ask(open, opened, time_to_attach());
}

void Rfc2217Session::begin_serving(const api::GetPortStatus::Result& status) {
  modem_bits_ = modem_bits(status.lines.value_or(ModemLines()));
  port_offline_ = false;
  stage_ = Stage::acting;
  if (!std::exchange(was_attached_, true)) {
    socket_.send(options_.greeting());
    return go_on();
  }
  borrowed_.resume([this](const Error* refusal) {
    if (refusal) return drop(fmt::format("its settings ended with hwd: {}", refusal->what()));
    warn_of_restart();
    go_on();
  });
}

void Rfc2217Session::on_disconnect() {
  borrowed_.port_changed();
  if (stage_ == Stage::attaching || !is_connected()) return;
  if (stage_ == Stage::acting) return drop("hwd went away in the middle of a command");
  stage_ = Stage::attaching;
  begin_attaching();
  attach();
}

void Rfc2217Session::on_event(const Event& event) {
  if (event.name == api::revoked.name) {
    const auto ended = from_json<api::EndedHold>(event.json);
    if (ended.reason == api::Ending::reloaded) borrowed_.forget_settings();
    borrowed_.port_changed();
    return drop(fmt::format("its hold on the port was {}", to_string(ended.reason)));
  }
  if (event.name == api::device_state.name) {
    port_offline_ = !from_json<api::DeviceState>(event.json).online;
    borrowed_.port_changed();
  } else if (event.name == api::modem_changed.name) {
    const auto now = from_json<api::ModemInputs>(event.json);
    modem_bits_ = modem_bits({.cts = now.cts, .dsr = now.dsr, .cd = now.cd, .ri = now.ri});
  }
  advance();
}

void Rfc2217Session::receive(std::string_view bytes) {
  parser_.feed(bytes, items_);
  if (!items_.empty()) await_rest_of_frame(false);
  advance();
}

void Rfc2217Session::advance() {
  while (is_connected() && stage_ == Stage::idle && !items_.empty() &&
         socket_.unsent() < max_unsent) {
    if (items_.front().sort == TelnetItem::Sort::data && backlog_.is_full()) break;
    const TelnetItem item = std::move(items_.front());
    items_.pop_front();
    perform(item);
  }
  if (!is_connected()) return;
  if (socket_.has_ended() && items_.empty() && stage_ == Stage::idle) return leave();
  const bool reads = items_.empty() && stage_ != Stage::attaching;
  socket_.set_reading(reads);
  await_rest_of_frame(reads && parser_.has_rest());
  if (stage_ == Stage::attaching || socket_.unsent() > 0 || suspended_) return;
  if (told_modem_bits_) tell_modem_state(false);
  read_port();
}

void Rfc2217Session::go_on() {
  stage_ = Stage::idle;
  advance();
}

void Rfc2217Session::perform(const TelnetItem& item) try {
  using Sort = TelnetItem::Sort;
  if (item.sort == Sort::data) return write(item.bytes);
  if (item.sort == Sort::line_break) return send_break();
  if (item.sort != Sort::subnegotiation) socket_.send(options_.answer(item));
  if (item.option != com_port_option || item.sort == Sort::wont || item.sort == Sort::dont) return;
  // pyserial knows no modem line until it has been told once.
  if (!told_modem_bits_) tell_modem_state(true);
  if (const auto command = parse_com_command(item.bytes)) perform(*command);
} catch (const Error& error) {
  drop(error.what());
}

void Rfc2217Session::perform(const ComCommand& command) {
  switch (command.code) {
    case ComCode::signature:
      // A command with a text is the client's own signature, and needs no answer.
      if (command.value.empty()) socket_.send(com_answer(command.code, "hwd-bridge " HWD_VERSION));
      return;
    case ComCode::line_state:
    case ComCode::line_mask:
      // No line state is reported.
      return socket_.send(com_answer(command.code, std::string(1, '\0')));
    case ComCode::modem_state:
      return tell_modem_state(true);
    case ComCode::modem_mask:
      modem_mask_ = command.number();
      return socket_.send(com_answer(command.code, command.value));
    case ComCode::suspend:
    case ComCode::resume:
      suspended_ = command.code == ComCode::suspend;
      return;
    case ComCode::purge:
      return purge(command);
    default:
      return set(command);
  }
}

void Rfc2217Session::write(const std::string& bytes) {
  if (offer().read_only) return drop("it sent bytes, and this entry is read_only");
  stage_ = Stage::acting;
  backlog_.add(bytes.size());
  port_.ask(api::WritePort{{.raw = bytes}}, [this](const Error* error, const auto&) {
    error ? drop(fmt::format("its bytes were not sent: {}", error->what())) : go_on();
  });
}

void Rfc2217Session::send_break() {
  if (offer().read_only) return warn("was refused a break: this entry is read_only");
  stage_ = Stage::acting;
  port_.ask(api::SendBreak(), [this](const Error* error, const auto&) {
    if (error && error->name() == errors::disconnected) return drop(error->what());
    if (error) warn(fmt::format("was refused a break: {}", error->what()));
    go_on();
  });
}

void Rfc2217Session::set(const ComCommand& command) {
  stage_ = Stage::acting;
  const PortSetup wish = change_asked_by(command);
  borrowed_.change(wish, [=, this](const Error* refusal) {
    if (refusal && refusal->name() == errors::disconnected) return drop(refusal->what());
    if (refusal) warn(fmt::format("was refused a setting: {}", refusal->what()));
    // A client wants back the very value that it sent, even if the divisor gives a nearby rate.
    const bool is_granted = !refusal && !wish.empty();
    socket_.send(com_answer(
        command.code, is_granted ? command.value : actual_value(command, borrowed_.actual())));
    go_on();
  });
}

void Rfc2217Session::purge(const ComCommand& command) {
  const std::uint32_t queues = command.number();
  if (queues < 1 || queues > 3) return socket_.send(com_answer(command.code, std::string(1, '\0')));
  const bool input = queues != 2;
  const bool output = queues != 1;
  stage_ = Stage::acting;
  const auto purged = [this, command](const Error* error, const auto&) {
    // An absent port has dropped its output already.
    if (error && error->name() != errors::offline) return drop(error->what());
    socket_.send(com_answer(command.code, command.value));
    go_on();
  };
  port_.ask(api::FlushPort{input, output}, [=, this](const Error* error, const auto& result) {
    if (!error || error->name() != errors::denied) return purged(error, result);
    // A client that may not write has no output to purge, but it can still skip its input.
    input ? port_.ask(api::OpenPort{{.history_bytes = 0}}, purged) : purged(nullptr, result);
  });
}

void Rfc2217Session::read_port() {
  if (port_offline_ || std::exchange(reading_port_, true)) return;
  const api::ReadPort request{.timeout = std::chrono::milliseconds(api::hour_ms)};
  port_.ask(request, [this](const Error* error, const api::ReadPort::Result& got) {
    reading_port_ = false;
    if (error && error->name() == errors::disconnected) return;
    // This may be the first news that a reload has reopened the port.
    if (got.interrupted || (error && error->name() == errors::cancelled)) {
      borrowed_.forget_settings();
    }
    if (error && error->name() != errors::offline) return drop(error->what());
    if (got.lost > 0) return drop(fmt::format("it read too slowly and missed {} bytes", got.lost));
    if (got.interrupted) return drop("a reload of hwd interrupted its reading");
    if (error) port_offline_ = true;
    socket_.send(encode({.bytes = got.data.bytes}));
    advance();
  });
}

void Rfc2217Session::tell_modem_state(bool even_if_unchanged) {
  const std::uint8_t before = std::exchange(told_modem_bits_, modem_bits_).value_or(modem_bits_);
  const std::uint8_t changed = before ^ modem_bits_;
  if (!even_if_unchanged && ((changed | changed >> 4) & modem_mask_) == 0) return;
  const auto state = static_cast<char>(modem_state(before, modem_bits_) & modem_mask_);
  socket_.send(com_answer(ComCode::modem_state, {&state, 1}));
}

void Rfc2217Session::clean_up() {
  if (std::ranges::count(items_, TelnetItem::Sort::data, &TelnetItem::sort) > 0) {
    warn("has left, and its last bytes were not sent");
  }
  if (stage_ == Stage::attaching) return finish();
  borrowed_.give_back([this](const Error* error) {
    if (error) warn(fmt::format("has left its settings on the port: {}", error->what()));
    finish();
  });
}

}  // namespace hwd::bridge
