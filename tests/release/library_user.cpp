// A user's program, built with released headers. It calls every function of the first release, and
// gives the members of structures values that differ, so that a moved member shows.
#include "library_checks.hpp"

namespace {

void use_client(const Client& client) {
  const std::vector<DeviceInfo> devices = Client().devices(patience);
  const DeviceInfo& absent = devices.at(0);
  EXPECT(absent.name == "absent" && absent.kind == "serial" && absent.driver == "tty");
  EXPECT(!absent.online && contains(absent.reason, "/nonexistent/tty") && devices.at(1).online);

  const Error error = error_of([&] { client.call("led.set", R"({"device":"alarm","state":7})"); });
  EXPECT(error.name() == errors::invalid_params && contains(error.what(), "state"));
  EXPECT(contains(error.details(), R"("parameter":"state")"));
  EXPECT(error_of([] { Client({"/nonexistent/socket"}); }).name() == errors::disconnected);

  ClientOptions options;
  options.delivery = Delivery::poll;
  const Client polled(options);
  Event event;
  const Subscription subscription = polled.subscribe({"alarm", {"led.changed"}, R"({"as":"hex"})"},
                                                     [&](const Event& heard) { event = heard; });
  EXPECT(contains(client.call("led.set", R"({"device":"alarm","state":"on"})"), "overridden"));
  EXPECT(polled.event_fd() >= 0);
  AWAIT(polled.dispatch(10ms), event.name == "led.changed");
  EXPECT(event.device == "alarm" && contains(event.json, R"("state":"on")"));
}

void use_leds(const Client& client) {
  const Led led = client.led("status");
  Heard<LedStatus> changes;
  const Subscription subscription = led.on_change(changes.callback());
  LedState steps = LedState::named("");
  steps.steps = {{255, 100ms}, {7, 900ms}};
  steps.repeat = 3000;
  for (const LedState& state : {LedState::blink(20ms, 70ms), LedState::off(), steps,
                                LedState::named("sos"), LedState::on(40)}) {
    EXPECT(led.set(state).state == state && led.get().base == state);
    changes.first([&](const LedStatus& status) { return status.state == state; });
  }
  EXPECT(contains(client.call("led.get", R"({"device":"status"})"), R"("brightness":40)"));
  const LedStatus group = client.led("panel").get();
  EXPECT(group.state.mode == LedState::Mode::mixed && group.members.size() == 2 && group.online);

  Claim claim;
  claim = led.claim(LedState::blink(), 10);
  claim.update(LedState::on(9));
  const std::int64_t timed = client.led("panel").claim_for(1h, LedState::on(3), 5);
  const LedStatus status = led.set(LedState::off());
  EXPECT(claim.active() && status.overridden && status.state == LedState::on(9));
  const ClaimInfo& held = status.claims.at(0);
  EXPECT(held.priority == 10 && held.state == LedState::on(9) && !held.remaining);
  EXPECT(held.owner.pid == getpid() && held.owner.uid == geteuid());
  EXPECT(held.owner.program == "library_user");
  const ClaimInfo& weaker = status.claims.at(1);
  EXPECT(weaker.id == timed && weaker.group == "panel" && weaker.remaining > 50min);
  claim.release();
  EXPECT(!claim.active() && client.led("panel").release(timed).claims.empty());
}

void use_port_data(const Client& client) {
  const Serial port = client.serial("echo");
  EXPECT(port.name() == "echo");
  port.write_and_drain("old\n");
  AWAIT(port.status().rx_bytes == 4);
  port.close();
  port.open(3);
  const SerialData data = port.read(patience, 2);
  EXPECT(data.bytes == "ld" && data.offset == 1 && data.lost == 0 && !data.interrupted);
  EXPECT(port.flush(Serial::Queue::input) == 0 && port.read(0ms).bytes.empty());

  Heard<SerialData> lines;
  const Subscription subscription = port.on_data(lines.callback(), {100, true});
  const std::string bytes("\0\xFF\n", 3);
  port.write(bytes);
  EXPECT(lines.first().bytes == "old\n");
  EXPECT(lines.first([](const SerialData& line) { return line.offset == 4; }).bytes == bytes);

  EXPECT(port.transact("one;", {";"}, patience) == "one;");
  EXPECT(port.transact("two", {"", 3}, patience) == "two");
  EXPECT(port.transact("3", {"", {}, 20ms}, patience) == "3");
  EXPECT(error_of([&] { port.transact("4", {";", {}, {}, 1ms}, 1ms); }).name() == errors::timeout);

  SerialStream stream = port.stream();
  stream = port.stream(true, 0);
  EXPECT(stream.writable() && write(stream.fd(), "s", 1) == 1);
  for (char echo = 0; echo != 's';) EXPECT(read(stream.fd(), &echo, 1) == 1);
  EXPECT(error_of([&] { port.write("x"); }).name() == errors::busy);
}

void use_port_controls(const Client& client) {
  const Serial port = client.serial("echo");
  AWAIT(!port.status().holder);
  const Lock lock = port.lock();
  const LineSettings taken =
      port.configure({19200, 7, Parity::odd, 2, Flow::xonxoff, Rs485{true, false, true, 3, 4}});
  EXPECT(taken.baud == 19200U && taken.data_bits == 7U && taken.stop_bits == 2U);
  EXPECT(taken.parity == Parity::odd && taken.flow == Flow::xonxoff);
  const Rs485 rs485 = taken.rs485.value();
  EXPECT(rs485.enabled && !rs485.rts_on_send && rs485.receive_while_sending);
  EXPECT(rs485.delay_before_ms == 3 && rs485.delay_after_ms == 4);
  const std::string json = client.call("serial.status", R"({"device":"echo"})");
  EXPECT(contains(json, R"("parity":"odd")") && contains(json, R"("flow":"xonxoff")"));
  EXPECT(contains(json, R"("delay_before_ms":3)") && contains(json, R"("data_bits":7)"));

  EXPECT(!port.set_dtr(false).dsr);
  const ModemLines lines = port.set_rts(true);
  EXPECT(!lines.dtr && lines.rts && lines.cts && !lines.dsr && !lines.cd && !lines.ri);
  port.send_break(1ms);
  const SerialStatus status = port.status();
  EXPECT(status.online && status.open && status.reason.empty() && status.settings.baud == 19200U);
  EXPECT(status.tx_bytes == 17 && status.queued_bytes == 0 && status.readers > 0);
  EXPECT(status.holder.value().pid == getpid() && status.lines.value().cts);
  EXPECT(status.errors.value().breaks == 1 && status.errors->framing == 0);
}

void use_register(const Client& client) {
  const Register knob = client.reg("knob");
  Heard<RegisterValue> changes;
  EXPECT(knob.get() == RegisterValue(7));
  const Subscription subscription = knob.on_change(changes.callback());
  for (const RegisterValue& value : {RegisterValue(-12), RegisterValue("performance")}) {
    knob.set(value);
    changes.first([&](const RegisterValue& heard) { return heard == value; });
  }
}

void use_terminal(const Client& client) {
  using namespace beidou;
  const Beidou terminal = client.beidou("terminal");
  AWAIT(terminal.status().state == Status::State::ready);
  const Status status = terminal.status();
  EXPECT(status.protocol == Protocol::v40 && status.address == own_address && status.queued == 0);
  EXPECT(status.beams.size() == 6 && status.storage_error.empty());
  const Card card = terminal.card();
  EXPECT(card.address == own_address && card.level == 3 && card.service_interval == 0s);
  EXPECT(card.max_bytes == 78 && card.max_characters == 44 && card.user_class == 6U);
  const Signal signal = terminal.signal();
  EXPECT(signal.locked && signal.beams.at(1).id == 2 && signal.beams.at(1).level == 4);
  const SelfTest test = terminal.self_test();
  EXPECT(test.healthy && test.card_status == 1 && test.battery == 100 && test.inbound_status == 2);
  EXPECT(is_near(terminal.time()) && contains(terminal.version(), "simulated"));

  Heard<Fix> fixes;
  const Subscription subscription = terminal.on_fix(fixes.callback(), 10ms);
  const Fix fix = fixes.first([](const Fix& heard) { return heard.satellites.size() == 10; });
  EXPECT(fix.source == Fix::Source::gnss && fix.mode == Fix::Mode::three_d);
  EXPECT(fix.quality == Fix::Quality::autonomous && is_near(fix.time.value()));
  EXPECT(std::abs(fix.latitude.value() - 39.9) < 0.1 && std::abs(*fix.longitude - 116.4) < 0.1);
  EXPECT(fix.altitude_m == 44.0 && fix.geoid_separation_m == -9.0 && fix.satellites_used == 8);
  EXPECT(fix.hdop == 1.1 && fix.vdop == 1.5 && fix.pdop == 1.9);
  EXPECT(std::any_of(fix.satellites.begin(), fix.satellites.end(), [](const Satellite& each) {
    return each.system == System::beidou && each.id == 8 && each.used && each.elevation_deg == 71 &&
           each.azimuth_deg == 12 && each.cn0_dbhz == 47;
  }));
  const Position position = terminal.position();
  EXPECT(position.valid && position.fix.latitude == fix.latitude && position.age && !position.last);
  const Fix located = terminal.locate(patience, true);
  EXPECT(located.source == Fix::Source::rdss && located.accuracy_m == 20 && located.emergency);
}

void use_messages(const Client& client) {
  using namespace beidou;
  const Beidou terminal = client.beidou("terminal");
  Heard<Message> messages;
  Heard<OutboxEntry> progress;
  const Subscription incoming = terminal.on_message(messages.callback(), 0);
  const Subscription outgoing = terminal.on_outbox(progress.callback());
  const SendOptions options{Mode::mixed, 9, 1h, "greeting", false, true};
  const Queued queued = terminal.send(own_address, "北斗", options);
  EXPECT(queued.ids == std::vector<std::int64_t>{queued.id} && !queued.duplicate);
  EXPECT(terminal.send(own_address, "北斗", options).duplicate);

  const OutboxEntry sent =
      progress.first([](const OutboxEntry& entry) { return entry.state == SendState::sent; });
  EXPECT(sent.id == queued.id && sent.to == own_address && sent.mode == Mode::mixed);
  EXPECT(sent.text == "北斗" && sent.bytes == "\xB1\xB1\xB6\xB7" && sent.key == "greeting");
  EXPECT(sent.priority == 9 && sent.uid == geteuid() && sent.attempts == 1 && sent.resend_unknown);
  EXPECT(is_near(sent.updated_at) && is_near(sent.expires_at.value(), sent.queued_at + 1h));
  const Message message = messages.first();
  EXPECT(message.from == own_address && message.mode == Mode::mixed && message.text == "北斗");
  EXPECT(message.bytes == sent.bytes && !message.crc_error && is_near(message.received_at.value()));

  const std::string bytes("\0\xFF\r\n", 4);
  terminal.send_bytes(own_address, bytes);
  EXPECT(messages.first([&](const Message& each) { return each.bytes == bytes; }).id > message.id);
  const Receipts receipts = terminal.receipts(own_address, patience);
  EXPECT(receipts.to == own_address && receipts.receipts.at(1).received.size() == 5);
  const Page<Message> page = terminal.inbox(0, 1);
  EXPECT(page.more && page.messages.at(0).id == message.id);
  EXPECT(terminal.erase_through(Box::inbox, message.id.value() + 1) == 2);

  const Beidou silent = client.beidou("silent");
  SendOptions split;
  split.split = true;
  const Queued parts = silent.send(7, std::string(200, 'a'), split);
  const OutboxEntry second = silent.outbox(parts.id).messages.at(0);
  EXPECT(second.part == 2 && second.parts == 3 && second.state == SendState::queued);
  EXPECT(silent.cancel(second.id).state == SendState::cancelled);
  EXPECT(silent.erase(Box::outbox, second.id) == 1);

  Heard<Signal> signals;
  const Subscription listening = silent.on_signal(signals.callback());
  client.call("hwd.reload");  // the config on disk mends the silent terminal
  EXPECT(signals.first([](const Signal& each) { return each.locked; }).beams.size() == 6);
}

void survive_a_restart() {
  Heard<Notice> notices;
  const Client client({"", patience, true, Delivery::thread, notices.callback()});
  const auto told = [&](Notice::Kind kind) {
    return notices.first([kind](const Notice& notice) { return notice.kind == kind; });
  };
  const Claim claim = client.led("status").claim(LedState::on(77), 30);
  const Serial port = client.serial("echo");
  const Lock lock = port.lock();
  Heard<SerialData> data;
  const Subscription reading = port.on_data(data.callback());

  std::cout << "restart the daemon" << std::endl;
  EXPECT(!told(Notice::Kind::disconnected).message.empty());
  EXPECT(told(Notice::Kind::lock_lost).device == "echo" && !lock.active());
  told(Notice::Kind::reconnected);
  EXPECT(claim.active() && client.led("status").get().state == LedState::on(77));
  AWAIT(client.serial("echo").status().online);
  client.serial("echo").write("again");
  EXPECT(data.first().interrupted);
}

}  // namespace

int main() try {
  const Client client({"", patience});
  for (const auto use : {use_client, use_leds, use_port_data, use_port_controls, use_register,
                         use_terminal, use_messages}) {
    use(client);
  }
  survive_a_restart();
} catch (const std::exception& error) {
  std::cout << error.what() << '\n';
  return 1;
}
