#include <sys/socket.h>
#include <sys/wait.h>

#include "tests/e2e/library/fixture.hpp"

namespace hwd::test {
namespace {

constexpr const char* pump_config = "[gpio.pump]\ndriver = 'sim'\ndirection = 'output'\n";

/// Forks a child that does nothing until the returned descriptor is closed.
UniqueFd fork_idle_worker() {
  int ends[2] = {};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
  UniqueFd parents(ends[0]);
  const UniqueFd workers(ends[1]);
  if (fork() != 0) return parents;
  parents.reset();
  char byte = 0;
  _exit(read(workers.get(), &byte, 1) != 0);
}

}  // namespace

TEST_CASE("a forked worker does not keep its parent's claim on an output") {
  Board board(pump_config);
  const Client client = board.connect(false, Delivery::poll);
  const Gpio pump = client.gpio("pump");
  REQUIRE(eventually([&] { return pump.get().online(); }));
  Channel channel = client.channel();
  channel.call("gpio.claim", R"({"device":"pump","value":true})", {});
  REQUIRE(dispatch_until(client, [&] { return channel.pending() == 0; }));

  UniqueFd worker = fork_idle_worker();
  CHECK(pump.get().value());
  channel.close();
  CHECK(eventually([&] { return !pump.get().value(); }));
  worker.reset();
  wait(nullptr);
}

TEST_CASE("a claim ends with its process, although a forked worker lives on") {
  Board board(pump_config);
  const Gpio pump = board.connect().gpio("pump");
  REQUIRE(eventually([&] { return pump.get().online(); }));
  int ends[2] = {};
  REQUIRE(pipe(ends) == 0);
  const UniqueFd workers(ends[0]);
  UniqueFd tests(ends[1]);
  const pid_t holder = fork();
  if (holder == 0) {
    tests.reset();
    const GpioClaim claim = board.connect(false, Delivery::poll).gpio("pump").claim(true);
    char byte = 0;
    _exit(fork() == 0 && read(workers.get(), &byte, 1) != 0);
  }
  waitpid(holder, nullptr, 0);
  CHECK(pump.get().count() == 1);
  CHECK(eventually([&] { return !pump.get().value(); }));
}

TEST_CASE("an output does not come on after a time-out when a stopped daemon wakes") {
  Board board(pump_config);
  const Client client = board.connect();
  const Gpio pump = client.gpio("pump");
  REQUIRE(eventually([&] { return pump.get().online(); }));
  GpioClaim claim = pump.claim(false);
  const auto times_out = [](auto call) { return error_of(call).name() == errors::timeout; };

  freeze(board.daemon.process());
  CHECK(times_out([&] { pump.set(true, 1ms); }));
  CHECK(times_out([&] { pump.pulse(1h, true, 9, 1ms); }));
  CHECK(times_out([&] { (void)pump.claim(true, 9, 1ms); }));
  CHECK(times_out([&] { claim.update(true, 1ms); }));
  CHECK(times_out([&] { client.call("gpio.set", R"({"device":"pump","value":true})", 1ms); }));
  board.daemon.process().signal(SIGCONT);
  claim.release();
  CHECK(pump.get().count() == 0);

  pump.set(true);
  freeze(board.daemon.process());
  CHECK(times_out([&] { pump.set(false, 1ms); }));
  board.daemon.process().signal(SIGCONT);
  CHECK(eventually([&] { return !pump.get().value(); }));
}

}  // namespace hwd::test
