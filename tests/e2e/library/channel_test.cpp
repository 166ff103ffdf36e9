#include <csignal>
#include <thread>

#include "tests/e2e/library/fixture.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {
namespace {

constexpr std::string_view the_led = R"({"device":"status"})";
constexpr std::string_view the_port = R"({"device":"meter"})";

std::string asking(const std::string& text) {
  return dump_json({{"device", "meter"},
                    {"text", text},
                    {"until", "\n"},
                    {"as", "text"},
                    {"timeout_ms", 60000}});
}

std::string failure_of(const CallResult& result) {
  return result.error() ? result.error()->name() : "none";
}

/// Makes one call on a channel with Delivery::thread, and waits for it.
CallResult called(const Channel& channel, std::string_view method, std::string_view params = "{}",
                  Timeout timeout = {}) {
  Heard<CallResult> heard;
  channel.call(method, params, heard.callback(), timeout);
  return heard.await(1).front();
}

}  // namespace

TEST_CASE("a channel carries more calls than the daemon takes at once, in order") {
  Board board;
  const Delivery delivery = GENERATE(Delivery::thread, Delivery::poll);
  const Client client = board.connect(false, delivery);
  Heard<CallResult> heard;
  const Channel channel = client.channel();
  const auto brightness = [](std::size_t call) { return call % 200 + 1; };
  for (std::size_t call = 0; call < 1000; ++call) {
    const Json params{{"device", "status"}, {"state", "on"}, {"brightness", brightness(call)}};
    channel.call("led.set", dump_json(params, 2), heard.callback());
  }
  if (delivery == Delivery::poll) {
    CHECK(heard.all().empty());
    REQUIRE(dispatch_until(client, [&] { return channel.pending() == 0; }));
  }
  std::size_t call = 0;
  for (const CallResult& result : heard.await(1000)) {
    REQUIRE(parse_json(result.json()).at("brightness") == brightness(call++));
  }
}

TEST_CASE("a channel's calls return while the daemon does not read, and none is torn") {
  Board board;
  Heard<CallResult> heard;
  const Channel channel = board.connect().channel();
  board.daemon.process().signal(SIGSTOP);
  std::string expected;
  for (const char letter : {'a', 'b', 'c'}) {
    const std::string text(200'000, letter);
    channel.call("serial.write", dump_json({{"device", "meter"}, {"text", text}}),
                 heard.callback());
    expected += text;
  }
  CHECK(channel.pending() == 3);
  board.daemon.process().signal(SIGCONT);
  CHECK((board.device.receive(expected.size()) == expected));
  for (const CallResult& result : heard.await(3)) CHECK(failure_of(result) == "none");
}

TEST_CASE("a cancelled or timed-out call that has not begun never reaches the device") {
  Board board;
  Heard<CallResult> first, withdrawn, last;
  const Channel channel = board.connect().channel();
  const PendingCall begun = channel.call("serial.transact", asking("first"), first.callback());
  CHECK(board.device.receive(5) == "first");

  // More than go to the daemon, so that some are withdrawn there and some in the library.
  const bool by_time = GENERATE(false, true);
  std::vector<PendingCall> calls;
  for (int call = 0; call < 300; ++call) {
    calls.push_back(channel.call("serial.transact", asking("never"), withdrawn.callback(),
                                 by_time ? 20ms : patience));
  }
  if (!by_time) std::ranges::for_each(calls, &PendingCall::cancel);
  for (const CallResult& result : withdrawn.await(300)) {
    REQUIRE(failure_of(result) == (by_time ? errors::timeout : errors::cancelled));
  }

  channel.call("serial.transact", asking("last!"), last.callback());
  CHECK(failure_of(called(channel, "hwd.info")) == "none");
  board.device.send("1\n");
  CHECK(board.device.receive(5) == "last!");
  board.device.send("2\n");
  CHECK(parse_json(first.await(1)[0].json()).at("text") == "1\n");
  CHECK(parse_json(last.await(1)[0].json()).at("text") == "2\n");
  begun.cancel();
  CHECK(failure_of(called(channel, "hwd.info")) == "none");
  CHECK(first.all().size() == 1);
}

TEST_CASE("a call that is past taking back gives its real result") {
  Board board;
  const Client client = board.connect(false, Delivery::poll);
  Heard<CallResult> heard;
  const Channel channel = client.channel();
  channel.call("led.set", R"({"device":"status","state":"on"})", heard.callback()).cancel();
  REQUIRE(dispatch_until(client, [&] { return channel.pending() == 0; }));
  CHECK(parse_json(heard.all().at(0).json()).at("state") == "on");
}

TEST_CASE("a channel outlasts a reply that comes after its time-out") {
  Board board;
  const Channel channel = board.connect().channel();
  board.daemon.process().signal(SIGSTOP);
  CHECK(failure_of(called(channel, "hwd.info", "{}", 1ms)) == errors::timeout);
  board.daemon.process().signal(SIGCONT);
  CHECK(parse_json(called(channel, "led.get", the_led).json()).at("state") == "off");
}

TEST_CASE("a bad call on a channel fails alone, through its callback") {
  Board board;
  const Channel channel = board.connect().channel();
  CHECK(failure_of(called(channel, "led.get", "{")) == errors::invalid_params);
  CHECK(failure_of(called(channel, "led.get", "[]")) == errors::invalid_params);
  CHECK(failure_of(called(channel, "led.get", "{\"device\":\"\xff\"}")) == errors::invalid_params);
  CHECK(failure_of(called(channel, "led\n\xff.get")) == errors::no_such_method);
  CHECK(failure_of(called(channel, "serial.stream", the_port)) == errors::unsupported);
  CHECK(failure_of(called(channel, "serial.transact", asking(std::string(1 << 20, 'x')))) ==
        errors::too_long);
  const CallResult refused = called(channel, "led.get", R"({"device":"statsu"})");
  CHECK(error_of([&] { refused.json(); }).name() == errors::no_such_device);
  CHECK(failure_of(called(channel, "led.get", the_led)) == "none");
  CHECK(error_of([] { Channel().call("hwd.info", "{}", {}); }).name() == errors::cancelled);
}

TEST_CASE("each channel has its own lock and events, which end with it") {
  Board board;
  const Client client = board.connect();
  Heard<Event> events;
  Channel holder = client.channel();
  const Channel other = client.channel();
  const std::string lock = R"({"device":"meter","exclusive":true})";
  holder.on_event(events.callback());
  holder.call("hwd.subscribe", R"({"device":"meter","events":["serial.data"],"as":"text"})", {});
  CHECK(failure_of(called(holder, "serial.open", lock)) == "none");
  CHECK(failure_of(called(other, "serial.open", lock)) == errors::busy);

  board.device.send("x");
  const Event event = events.await(1).front();
  CHECK(event.name == "serial.data");
  CHECK(event.device == "meter");
  CHECK(parse_json(event.json).at("text") == "x");
  holder.close();
  CHECK(eventually([&] { return !called(other, "serial.open", lock).error(); }));
}

TEST_CASE("a channel waits for a daemon that is away, and tells of each connection's end") {
  Board board;
  board.daemon.kill();
  const Client client =
      Client::unconnected({board.daemon.socket(), patience, true, Delivery::poll});
  Heard<CallResult> early, waiting, again;
  const Channel channel = client.channel();
  channel.on_disconnect([&](const Error&) {
    CHECK(failure_of(waiting.all().at(1)) == errors::disconnected);
    channel.call("led.get", the_led, again.callback());
  });
  channel.call("hwd.info", "{}", early.callback(), 1ms);
  channel.call("serial.open", the_port, waiting.callback());
  channel.call("serial.transact", asking("once"), waiting.callback());
  REQUIRE(dispatch_until(client, [&] { return !early.all().empty(); }));
  CHECK(failure_of(early.all()[0]) == errors::disconnected);

  board.daemon.start();
  REQUIRE(dispatch_until(client, [&] { return !waiting.all().empty(); }));
  CHECK(board.device.receive(4) == "once");
  board.daemon.kill();
  board.daemon.start();
  REQUIRE(dispatch_until(client, [&] { return !again.all().empty(); }));
  CHECK(failure_of(again.all()[0]) == "none");
  CHECK_FALSE(readable(board.device.master()));
  CHECK(client.devices().size() == 2);
}

TEST_CASE("without reconnection, a channel ends with its connection") {
  Board board;
  Heard<Error> ends;
  const Channel channel = board.connect().channel();
  channel.on_disconnect(ends.callback());
  CHECK(failure_of(called(channel, "hwd.info")) == "none");
  board.daemon.kill();
  board.daemon.start();
  CHECK(ends.await(1)[0].name() == errors::disconnected);
  CHECK(failure_of(called(channel, "hwd.info")) == errors::disconnected);
  CHECK(ends.all().size() == 1);
}

TEST_CASE("a channel becomes a stream, with no byte lost or added") {
  Board board;
  board.device.send("before");
  Heard<CallResult> results;
  Heard<int> sockets;
  const Channel channel = board.connect().channel();
  const auto take = [&](const CallResult&, int fd) { sockets.callback()(fd); };
  REQUIRE(eventually([&] {
    return parse_json(called(channel, "serial.status", the_port).json()).at("rx_bytes") == 6;
  }));
  channel.stream(R"({"device":"nothing"})", take);
  channel.call("hwd.info", "{}", results.callback());
  channel.stream(R"({"device":"meter","history_bytes":100})", take);
  channel.call("hwd.info", "{}", results.callback());

  CHECK(sockets.await(2)[0] == -1);
  const UniqueFd stream(sockets.all()[1]);
  CHECK(read_exactly(stream.get(), 6) == "before");
  write_all(stream.get(), "after");
  CHECK(board.device.receive(5) == "after");
  CHECK(failure_of(results.await(2)[0]) == "none");
  CHECK(failure_of(results.all()[1]) == errors::cancelled);
}

TEST_CASE("a channel's callback may throw, or close it") {
  Board board;
  const Client client = board.connect(false, Delivery::poll);
  Channel channel = client.channel();
  int later = 0;
  channel.call("hwd.info", "[]", [](const CallResult& result) { result.json(); });
  channel.call("hwd.info", "[]", [&](const CallResult&) { channel.close(); });
  channel.call("hwd.info", "[]", [&](const CallResult&) { ++later; });
  CHECK(error_of([&] { client.dispatch(patience); }).name() == errors::invalid_params);
  CHECK(channel.pending() == 2);
  client.dispatch(patience);
  CHECK(channel.pending() == 0);
  CHECK(later == 0);
}

TEST_CASE("threads share a channel") {
  Board board;
  std::atomic<int> answered = 0;
  const Channel channel = board.connect().channel();
  const auto count = [&](const CallResult& result) { answered += result.error() == nullptr; };
  std::vector<std::jthread> threads;
  for (int thread = 0; thread < 4; ++thread) {
    threads.emplace_back([&] {
      for (int call = 0; call < 250; ++call) channel.call("led.get", the_led, count);
    });
  }
  CHECK(eventually([&] { return answered == 1000; }));
}

}  // namespace hwd::test
