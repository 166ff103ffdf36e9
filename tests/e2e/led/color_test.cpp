#include <hwd/client.hpp>

#include "tests/e2e/led/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

const std::string joined_leds = "[led.mix]\nred = 'a'\nblue = 'b'\n";

}  // namespace

TEST_CASE("joined LEDs each show their part of a colour, also after a restart") {
  Board board(joined_leds);
  const Json set =
      Wire(board.daemon).call("led.set", lit(255, {{"device", "mix"}, {"color", "Purple"}}));
  CHECK(set["color"] == "#8000ff");
  CHECK(board.daemon.stop() == 0);
  CHECK(parse_json(read_file(board.state_file()))["version"] == 2);
  board.daemon.start();
  Wire client(board.daemon);
  CHECK(client.call("led.get", {{"device", "mix"}})["color"] == "#8000ff");
  client.call("led.claim", lit(51, {{"device", "mix"}, {"color", "#FF7700"}}));
  client.call("led.claim", lit(9, {{"device", "mix"}}));
  CHECK(board.levels("a") == std::vector{0, 128, 51, 9});
  CHECK(board.levels("b") == std::vector{0, 255, 0, 9});
}

TEST_CASE("a step's colour outranks that of the state") {
  Board board(joined_leds +
              "[pattern.ends_blue]\nsteps = [[255, 5], [200, 5, 'blue']]\nrepeat = 1\n");
  Wire client(board.daemon);
  client.call("led.set",
              R"({"device": "mix", "state": "pattern", "pattern": "ends_blue", "color": "red"})"_j);
  CHECK(board.reaches(200, "b"));
  CHECK(board.reaches(0, "a"));
  client.call("led.set", R"({"device": "mix", "state": "pattern", "color": "#400000",
                             "pattern": {"steps": [{"brightness": 255, "duration_ms": 600000}]}})"_j);
  CHECK(board.levels("a").back() == 64);
}

TEST_CASE("on an LED of one colour a colour is a brightness until a reload joins it") {
  Board board;
  Wire client(board.daemon);
  client.call("led.set", lit(255, {{"color", "#102040"}}));
  board.configure(joined_leds);
  client.call("hwd.reload");
  CHECK(board.levels() == std::vector{0, 64, 16});
}

TEST_CASE("what an LED cannot show is refused with the cause") {
  Board board;
  Wire client(board.daemon);
  for (const auto& [color, cause] :
       std::map<std::string, std::string>{{"gren", "did you mean 'green'"},
                                          {"#12345", "#rrggbb"},
                                          {"#-12345", "#rrggbb"},
                                          {"#12345g", "#rrggbb"}}) {
    const Error error = client.refusal("led.set", lit(1, {{"color", color}}));
    CHECK(error.name() == "invalid_params");
    CHECK_THAT(error.what(), contains(cause));
  }
  CHECK(client.refusal("led.set", {{"device", "both"}, {"state", "kernel"}}).name() ==
        "unsupported");
  CHECK(client.refusal("led.set", {{"device", "a"}, {"state", "mixed"}}).name() ==
        "invalid_params");
  for (const auto& [config, cause] : std::map<std::string, std::string>{
           {"default = 'kernel'", "no state 'kernel'"},
           {"[led.mix]\nred = 'c'", "there is no LED 'c'"},
           {joined_leds + "[led.other]\ngreen = 'a'", "another colour"}}) {
    board.configure(config);
    CHECK_THAT(client.refusal("hwd.reload").what(), contains(cause));
  }
  CHECK(board.levels() == std::vector{0});
}

TEST_CASE("a key lets any number of connections renew one claim") {
  Board board;
  Wire first(board.daemon);
  first.call("hwd.subscribe", {{"device", "both"}});
  const Json held = first.call("led.claim", lit(1, {{"device", "both"}, {"key", "k"}}));
  for (int i = 0; i < 70; ++i) {
    const Json renewed =
        Wire(board.daemon)
            .call("led.claim",
                  lit(2, {{"device", "both"}, {"key", "k"}, {"duration_ms", 600'000}}));
    REQUIRE(renewed["claims"].size() == 1);
  }
  CHECK(first.event("hwd.revoked")["claim"] == held["claim"]);
  CHECK(board.levels("b") == std::vector{0, 1, 2});
}

TEST_CASE("ledctl takes colours and keys, and toggles") {
  const Daemon daemon("[led.a]\ndriver = 'sim'\n");
  const auto shown_after = [&daemon](const std::vector<std::string>& command) {
    REQUIRE(daemon.run(command).status == 0);
    return Wire(daemon).call("led.get", {{"device", "a"}});
  };
  CHECK(shown_after({"ledctl", "toggle", "a", "--color", "amber"})["color"] == "#ffbf00");
  CHECK(shown_after({"ledctl", "toggle", "a"})["state"] == "off");
  CHECK(shown_after({"ledctl", "set", "a", "kernel"})["state"] == "kernel");
  for (int i = 0; i < 2; ++i) {
    CHECK(shown_after({"ledctl", "on", "a", "--duration", "1h", "--key", "k"})["claims"].size() ==
          1);
  }
  const Outcome held = daemon.run({"ledctl", "hold", "a", "9:1s", "9:1s:red", "--color", "blue",
                                   "--", program("ledctl"), "get", "a", "--json"});
  const Json shown = parse_json(held.out);
  CHECK(shown["color"] == "#0000ff");
  CHECK(shown["pattern"]["steps"][1]["color"] == "#ff0000");
  CHECK(daemon.run({"ledctl", "on", "a", "--color", "mauve"}).status == 2);
}

TEST_CASE("the library sets and reads and hears colours") {
  const Daemon daemon("[led.a]\ndriver = 'sim'\n");
  const Client client({.socket = daemon.socket(), .delivery = Delivery::poll});
  const Led led = client.led("a");
  std::optional<LedColor> heard;
  const Subscription looks = led.on_look([&heard](const LedLook& look) { heard = look.color(); });
  led.set_look(LedLook(LedState::kernel(), led_color("cyan")));
  Claim claim = led.claim(LedState::on());
  claim.update_look(LedLook(LedState::blink(), LedColor{1, 2, 3}));
  CHECK(led.look().color() == LedColor{1, 2, 3});
  CHECK(led.base_look().color() == LedColor{0, 255, 255});
  CHECK(led.get().base.mode == LedState::Mode::kernel);
  CHECK(eventually([&] {
    client.dispatch();
    return heard == LedColor{1, 2, 3};
  }));
}
