#include <fcntl.h>
#include <linux/gpio.h>
#include <sys/stat.h>

#include <thread>

#include "tests/e2e/gpio/fixture.hpp"
#include "tests/support/c_module.hpp"

using namespace hwd;
using namespace hwd::test;
using namespace std::chrono_literals;

namespace {

/// A daemon whose real drivers meet the chip of fake_chip.c.
struct FakeChip : Daemon {
  FakeChip() {
    build_module(source_dir() / "tests/e2e/gpio/fake_chip.c", dir / "chip.so");
    env = {"LD_PRELOAD=" + dir / "chip.so", "FAKE_CHIP=" + dir.path().string()};
    write_file(dir / "chip", "");
    set_level("0");
    REQUIRE(mkfifo((dir / "edges").c_str(), 0600) == 0);
    queue = UniqueFd(open((dir / "edges").c_str(), O_RDWR | O_CLOEXEC));
  }

  void serve(const std::string& table) {
    start(table + "\nline = 0\nchip = '" + dir / "chip" + "'\n");
  }

  void set_level(const std::string& level) const {
    write_file(dir / "next-level", level);
    std::filesystem::rename(dir / "next-level", dir / "level");
  }

  /// Queues edges at once, that lie in the past by these times. The first is a rising one.
  void bounce(const std::vector<std::chrono::microseconds>& ages) {
    std::string bytes;
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    for (const auto age : ages) {
      gpio_v2_line_event edge{};
      edge.timestamp_ns = std::chrono::nanoseconds(now - age).count();
      edge.line_seqno = ++sequence;
      edge.id = sequence % 2 ? GPIO_V2_LINE_EVENT_RISING_EDGE : GPIO_V2_LINE_EVENT_FALLING_EDGE;
      bytes.append(reinterpret_cast<const char*>(&edge), sizeof edge);
    }
    write_all(queue.get(), bytes);
  }

  UniqueFd queue;
  std::uint32_t sequence = 0;
};

}  // namespace

TEST_CASE("bounces are not counted whether a chip refuses a debounce time or ignores it") {
  FakeChip chip;
  if (GENERATE(true, false)) write_file(chip.dir / "refuses", "yes");
  chip.serve("[gpio.in]\ndebounce_ms = 20");
  Wire client(chip);
  listen(client, "in");
  // A press and a release that both bounce, and then a glitch.
  chip.bounce({900ms, 899ms, 898ms, 800ms, 799ms, 797ms, 500ms, 481ms});
  const Json press = client.event("gpio.changed"), release = client.event("gpio.changed");
  CHECK(press["value"] == true);
  CHECK(release["monotonic_us"].get<std::int64_t>() - press["monotonic_us"].get<std::int64_t>() ==
        101'000);
  CHECK(line(client, "in")["count"] == 1);

  // Edges that the queue dropped may have been bounces.
  chip.sequence += 40;
  chip.bounce({300ms, 200ms});
  const Json after_gap = client.event("gpio.changed");
  CHECK(after_gap["lost"] == 40);
  CHECK(after_gap["count"] == 2);
}

TEST_CASE("a write that an expander lost on its bus takes the line offline until it answers") {
  const auto [table, method, params] = GENERATE(
      std::tuple("[gpio.a]\ndirection = 'output'", "gpio.set",
                 R"({"device": "a", "value": true})"_j),
      std::tuple("[led.a]\ndriver = 'gpio'", "led.set", R"({"device": "a", "state": "on"})"_j));
  FakeChip chip;
  chip.serve(table);
  Wire client(chip);
  client.await_online("a");
  chip.set_level("x");
  CHECK_THAT(client.refusal(method, params).what(), contains("cannot read the GPIO line back"));

  // Opening it again does not make it pass for a chip that cannot read.
  std::this_thread::sleep_for(250ms);
  CHECK(client.refusal(method, params).name() == "offline");
  chip.set_level("0");
  client.await_online("a");
  client.call(method, params);
}

TEST_CASE("an output works on a chip that could never read it") {
  FakeChip chip;
  chip.set_level("x");
  chip.serve("[gpio.out]\ndirection = 'output'");
  Wire client(chip);
  client.await_online("out");
  CHECK(client.call("gpio.set", to_out(true))["value"] == true);
}
