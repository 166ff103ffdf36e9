#include "tests/e2e/library/fixture.hpp"
#include "tests/support/c_module.hpp"

namespace hwd::test {

TEST_CASE("an LED's base state outlives the client that set it") {
  Board board;
  LedState steps = LedState::named("");
  steps.steps = {{255, 100ms}, {7, 900ms}};
  steps.repeat = 30;
  for (const LedState& state : {LedState::on(40), LedState::blink(20ms, 70ms),
                                LedState::named("sos"), steps, LedState::off()}) {
    CHECK(board.connect().led("status").set(state).state == state);
    CHECK(board.connect().led("status").get().base == state);
  }
}

TEST_CASE("a claim lasts as long as its object") {
  Board board;
  const Led led = board.connect().led("status");
  Claim modest = led.claim(LedState::blink(), 10);
  {
    const Claim urgent = led.claim(LedState::on(), 20);
    const LedStatus status = led.set(LedState::on(1));
    CHECK(status.overridden);
    CHECK(status.state == LedState::on());
    REQUIRE(status.claims.size() == 2);
    CHECK(status.claims[0].priority == 20);
    CHECK(status.claims[0].owner.pid == getpid());
  }
  CHECK(led.get().state == LedState::blink());

  Claim moved = std::move(modest);
  moved.update(LedState::named("heartbeat"));
  CHECK(led.get().state == LedState::named("heartbeat"));
  CHECK(led.get().claims.size() == 1);

  moved = Claim();
  CHECK(led.get().state == LedState::on(1));
  CHECK(error_of([&] { moved.update(LedState::on()); }).name() == errors::cancelled);
}

TEST_CASE("timed claims outlive their client, side by side") {
  Board board;
  std::int64_t first = 0;
  {
    const Led led = board.connect().led("status");
    first = led.claim_for(1h, LedState::on(), 5);
    led.claim_for(1h, LedState::blink(), 1);
  }
  const Led led = board.connect().led("status");
  REQUIRE(led.get().claims.size() == 2);
  CHECK(led.get().claims[0].remaining > 50min);
  CHECK(led.release(first).state == LedState::blink());
}

TEST_CASE("a revoked claim is reported, and stays ended") {
  Board board;
  const Client client = board.connect(true);
  Claim claim = client.led("status").claim(LedState::on());
  client.call("hwd.revoke", R"({"device":"status"})");

  const Notice notice = board.notices.await(1).front();
  CHECK(notice.kind == Notice::Kind::claim_lost);
  CHECK(notice.device == "status");
  CHECK_FALSE(claim.active());
  CHECK(error_of([&] { claim.update(LedState::blink()); }).name() == errors::cancelled);
  CHECK(client.led("status").get().claims.empty());
}

TEST_CASE("errors carry the protocol's name") {
  Board board;
  const Client client = board.connect();
  const Error slip = error_of([&] { client.led("stauts").get(); });
  CHECK(slip.name() == errors::no_such_device);
  CHECK_THAT(slip.what(), contains("'status'"));

  const auto refusal = [&](const char* method, const std::string& params) {
    return error_of([&] { client.call(method, params); }).name();
  };
  CHECK(refusal("led.explode", "{}") == errors::no_such_method);
  CHECK(refusal("led.get", "[]") == errors::invalid_params);
  CHECK(refusal("led.get", "{") == errors::invalid_params);
  CHECK(refusal("hwd.subscribe", "{}") == errors::unsupported);
  CHECK(refusal("led.get", R"({"device":")" + std::string(1 << 20, 'x') + "\"}") ==
        errors::too_long);
  CHECK(client.devices().size() == 2);
}

TEST_CASE("a register holds a number or text") {
  const Scratch files;
  write_file(files / "value", "7\n");
  Board board("[register.knob]\npath = '" + files / "value" + "'\n");
  const Register knob = board.connect().reg("knob");
  Heard<RegisterValue> changes;
  const Subscription subscription = knob.on_change(changes.callback());

  CHECK(knob.get() == RegisterValue(7));
  knob.set(-12);
  CHECK(read_file(files / "value") == "-12\n");
  knob.set("performance");
  CHECK(changes.await(2) == std::vector<RegisterValue>{-12, "performance"});
}

TEST_CASE("a service module is reached with call() and subscribe()") {
  Daemon daemon;
  build_module(source_dir() / "examples/modules/counter.c",
               daemon.dir / "counter.memory.default.so");
  daemon.arguments = {"--hal-path", daemon.dir.path()};
  daemon.start("[counter.visitors]\ndriver = 'memory'\nstart = 100\n");
  const Client client({daemon.socket(), patience});
  Heard<Event> events;
  const Subscription subscription =
      client.subscribe({"visitors", {"counter.changed"}}, events.callback());

  CHECK(client.call("counter.add", R"({"device":"visitors","amount":3})") == R"({"count":103})");
  const Event event = events.await(1).front();
  CHECK(event.device == "visitors");
  CHECK_THAT(event.json, contains(R"("count":103)"));
}

}  // namespace hwd::test
