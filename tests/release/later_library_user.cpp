// A user's program that calls every function which the library gained after its first release.
#include "library_checks.hpp"

namespace {

void use_gpio(const Client& client) {
  const Gpio pump = client.gpio("pump"), flow = client.gpio("flow");
  Heard<GpioChange> changes;
  const Subscription subscription = flow.on_change(changes.callback());
  EXPECT(pump.set(true).base() && pump.get().is_output() && pump.get().off_in() > 50min);
  const GpioChange rise = changes.first();
  EXPECT(rise.value() && rise.count() == 1 && rise.lost() == 0 && rise.cause().empty());
  EXPECT(is_near(rise.time()) && rise.steady_time() <= std::chrono::steady_clock::now());
  const GpioStatus input = flow.get();
  EXPECT(input.online() && input.value() && input.count() == 1 && is_near(*input.changed_at()));
  EXPECT(flow.reset() == 1);

  GpioClaim claim = pump.claim(true, 10);
  claim.update(false);
  const GpioStatus pulsed = pump.pulse(30min, true, 5);
  EXPECT(pulsed.overridden() && !pulsed.value());
  const GpioClaimInfo held = pulsed.claims().at(0), timed = pulsed.claims().at(1);
  EXPECT(held.priority() == 10 && !held.value() && held.owner().pid == getpid());
  EXPECT(timed.id() == pulsed.claim_id() && timed.remaining() > 20min);
  EXPECT(pump.release(timed.id()).claims().size() == 1);
}

void use_colors(const Client& client) {
  const Led led = client.led("rgb");
  const LedColor orange = led_color("#ff8001"), blue{1, 2, 255};
  EXPECT(orange.red == 255 && orange.green == 128 && orange.blue == 1);
  Heard<LedLook> looks;
  const Subscription subscription = led.on_look(looks.callback());
  EXPECT(led.set_look(LedLook(LedState::on(40), orange)).state == LedState::on(40));
  looks.first([&](const LedLook& look) { return look.color() == orange; });

  LedState steps = LedState::named("");
  steps.steps = {{255, 100ms}, {7, 900ms}};
  Claim claim = led.claim_look(LedLook(LedState::on(), blue), 10);
  claim.update_look(LedLook(steps, orange).with_step_color(1, blue));
  const std::int64_t timed = led.claim_look_for(1h, LedLook(LedState::on(), blue), 5, "key");
  EXPECT(led.look().step_color(1) == blue && led.look().state().steps.size() == 2);
  EXPECT(led.base_look().color() == orange && led.get().claims.at(1).id == timed);
}

void use_port(const Client& client) {
  const Serial port = client.serial("echo");
  Heard<SerialData> records;
  const Subscription reading = port.on_record(records.callback(), ";");
  port.write_paced("a;b;", 1ms, {});
  EXPECT(records.first([](const SerialData& record) { return record.offset == 2; }).bytes == "b;");
  const MatchedReply reply = port.transact_any("ERROR", {"OK", "ERROR"}, {}, patience);
  EXPECT(reply.bytes == "ERROR" && reply.matched == 1U);

  Heard<ModemLines> lines;
  const Subscription watching = port.on_modem(lines.callback());
  const Lock lock = port.lock_within(patience);
  EXPECT(!port.lock_token().empty());
  bool dtr = true;
  AWAIT(port.set_dtr(dtr = !dtr), lines.any());
  port.set_break(true);
  port.set_break(false);
  EXPECT(port.set_rs485(true).rs485.value().enabled);
  const MirrorInfo mirror = port.mirrors().at(0);
  EXPECT(contains(mirror.path, "/mirror") && !mirror.in_use && mirror.error.empty());

  const Serial bus = client.serial("bus");
  bus.modbus_write(1, ModbusTable::holding_registers, 3, {7, 65535}, patience);
  EXPECT(bus.modbus_read(1, ModbusTable::holding_registers, 3, 2, patience).at(1) == 65535);
  EXPECT(bus.modbus(1, {"\3\0\3\0\1", 5}, patience) == std::string("\3\2\0\7", 4));
  bus.suspend();
  EXPECT(!bus.status().open);
  bus.resume();
}

void use_inbox(const Client& client) {
  const Beidou terminal = client.beidou("terminal");
  Heard<beidou::InboxEntry> entries;
  const Subscription subscription = terminal.on_inbox_entry(entries.callback(), 0);
  terminal.send(own_address, "hello");
  EXPECT(entries.first().message().text == "hello");
  const beidou::InboxEntry entry = terminal.inbox_entries().messages.at(0);
  EXPECT(!entry.irregular() && entry.reason().empty() && entry.frame().empty());
}

void use_channel(const Client& client) {
  Heard<CallResult> results, refusals;
  Heard<Event> events;
  Heard<Error> losses;
  Heard<int> streams;
  Channel channel;
  channel = client.channel();
  channel.on_event(events.callback());
  channel.on_disconnect(losses.callback());
  channel.call("hwd.subscribe", R"({"device":"alarm"})", results.callback());
  EXPECT(!results.first().error() && contains(results.first().json(), "alarm"));
  client.led("alarm").set(LedState::on());
  EXPECT(events.first().device == "alarm");
  channel.call("led.get", R"({"device":"nothing"})", refusals.callback());
  EXPECT(refusals.first().error()->name() == errors::no_such_device);
  channel.stream(R"({"device":"echo"})",
                 [&](const CallResult&, int fd) { streams.callback()(fd); });
  EXPECT(close(streams.first()) == 0);
  channel.call("serial.read", R"({"device":"bus","timeout_ms":600000})", [](const CallResult&) {})
      .cancel();
  AWAIT(channel.pending() == 0);
  channel.close();
  EXPECT(!losses.any());
}

}  // namespace

int main() try {
  const Client client = Client::unconnected({"", patience});
  client.share_connections();
  for (const auto use : {use_gpio, use_colors, use_port, use_inbox, use_channel}) use(client);
} catch (const std::exception& error) {
  std::cout << error.what() << '\n';
  return 1;
}
