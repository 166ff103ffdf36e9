#include "tests/e2e/core/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

Outcome check_config(const std::string& config) {
  const Scratch dir;
  write_file(dir / "hwd.toml", config);
  return run({{program("hwd"), "--check", "--config", dir / "hwd.toml"}});
}

std::string as_utf16(const std::string& ascii, bool big_endian) {
  std::string wide = big_endian ? "\xFE\xFF" : "\xFF\xFE";
  for (const char c : ascii) wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return wide;
}

std::string copies_of(int count, const std::string& piece) {
  std::string text;
  for (int i = 0; i < count; ++i) text += piece;
  return text;
}

}  // namespace

TEST_CASE("a config works as people save and type it") {
  const std::string plain =
      "[led.status]\r\ndriver = \"SIM\"\r\ndefault = \"ON\"\r\npersist = \"false\"\r\n"
      "[serial.echo]\r\ndriver = \"sim\"\r\nbaud = \"019200\"\r\nformat = \"7e2\"";
  for (const std::string& saved : {plain, "\xEF\xBB\xBF" + plain, "# \xb1\xb1\xb6\xb7\n" + plain,
                                   as_utf16(plain, false), as_utf16(plain, true)}) {
    Daemon daemon(saved);
    Wire client(daemon);
    CHECK(client.call("led.get", {{"device", "status"}})["state"] == "on");
    const Json status = client.call("serial.status", {{"device", "echo"}});
    CHECK(status["baud"] == 19200);
    CHECK(status["parity"] == "even");
    CHECK(status["stop_bits"] == 2);
  }
}

TEST_CASE("a quoted number means what it would without the quotes") {
  Daemon daemon(
      "[beidou.t]\ndriver = 'sim'\nlatitude = '30.5'\nlongitude = ' -070.25 '\naddress = '0x10'\n"
      "[serial.a]\ndriver = 'sim'\nbaud = '115_200'\nstop_bits = '+2'\n"
      "[serial.b]\ndriver = 'sim'\nbaud = '9.6e3'\nrs485 = {delay_after_ms = '5.0'}\n");
  Wire client(daemon);
  Json position;
  REQUIRE(eventually([&] {
    position = client.call("beidou.position", {{"device", "t"}});
    return position.contains("latitude");
  }));
  CHECK(position["latitude"] == 30.5);
  CHECK(position["longitude"] == -70.25);
  CHECK(
      eventually([&] { return client.call("beidou.status", {{"device", "t"}})["address"] == 16; }));
  const Json a = client.call("serial.status", {{"device", "a"}});
  CHECK(a["baud"] == 115200);
  CHECK(a["stop_bits"] == 2);
  const Json b = client.call("serial.status", {{"device", "b"}});
  CHECK(b["baud"] == 9600);
  CHECK(b["rs485"]["delay_after_ms"] == 5);
}

TEST_CASE("text without its quotes is taken as it was written") {
  Daemon daemon("[serial.a] # \u00a0\ndriver = 'sim'\nformat = 8E1 # to TOML, 80.0\n");
  CHECK(Wire(daemon).call("serial.status", {{"device", "a"}})["parity"] == "even");
  CHECK_THAT(check_config("[led]\na = {x = '北斗', driver = 'sim', read = ['root', 1.10]}").err,
             contains("no user '1.10'"));
}

TEST_CASE("hwd drops no repeated option") {
  const Scratch dir;
  const std::string file = dir / "hwd.toml";
  write_file(file, "");
  const auto check = [&file](std::vector<std::string> more) {
    more.insert(more.begin(), {program("hwd"), "--check", "--config", file});
    return run({more});
  };
  const std::pair<std::vector<std::string>, std::string> cases[] = {
      {{"-c", dir / "other.toml"}, "--config is given twice"},
      {{"--socket", dir / "a", "--socket", dir / "b"}, "--socket is given twice"},
      {{"--state-dir", dir / "a", "--state", dir / "b"}, "--state-dir is given twice"},
      {{"--state-dir="}, "--state-dir is empty"},
      {{"--version"}, "only one of"}};
  for (const auto& [more, cause] : cases) {
    const Outcome outcome = check(more);
    CHECK(outcome.status == 2);
    CHECK_THAT(outcome.err, contains(cause));
  }
  CHECK(check({"--check", "--config", file}).status == 0);

  Daemon daemon;
  daemon.arguments = {"--hal-path", dir / "one", "--hal-path", dir / "two"};
  daemon.start("[led.a]\ndriver = 'absent'\n");
  CHECK_THAT(Wire(daemon).call("hwd.modules", Json::object()).dump(),
             contains(dir / "one") && contains(dir / "two"));
}

TEST_CASE("a wrong config is refused with file and line and cause") {
  const std::string led = "[led.a]\ndriver = \"sim\"\n";
  const std::string port = "[serial.a]\npath = \"/nowhere/tty\"\n";
  const std::string terminal = "[beidou.a]\ndriver = \"sim\"\n";
  const std::vector<std::tuple<std::string, int, std::string>> cases{
      {led + "defualt = \"on\"", 3, "did you mean 'default'"},
      {led + "default = \"hartbeat\"", 3, "did you mean 'heartbeat'"},
      {led + "on_exit = off", 3, "goes in quotes"},
      {led + "read = [\"no-such-user\"]", 3, "no user 'no-such-user'"},
      {led + "[serial.a]\ndriver = \"sim\"", 3, "unique across kinds"},
      {led + "[led.g]\nmembers = [\"a\", \"c\"]", 4, "no LED 'c'"},
      {led + "[led.g]\nmembers = [\"g\"]", 4, "is a group"},
      {"[led.a]\ndriver = \"gpoi\"", 2, "did you mean 'gpio'"},
      {"[led.a]\ndirver = \"sim\"", 2, "did you mean 'driver'"},
      {"[led.a]\nline = 4", 1, "'driver' is missing"},
      {"[leds.a]\ndriver = \"sim\"", 1, "did you mean 'led'"},
      {"[led]\ndriver = \"sim\"", 1, "needs a name"},
      {"[led.\"../x\"]\ndriver = \"sim\"", 1, "not a usable name"},
      {"[serial.a]\nbaud = 9600", 1, "'path' is missing"},
      {port + "baud = 0", 3, "'baud' must be"},
      {port + "baud = \"96.5\"", 3, "'baud' must be"},
      {port + "baud = \"9,600\"", 3, "'baud' must be"},
      {terminal + "latitude = \"30,5\"", 3, "'latitude' must be"},
      {terminal + "latitude = \"90.5\"", 3, "'latitude' must be"},
      {terminal + "latitude = \"nan\"", 3, "'latitude' must be"},
      {terminal + "latitude = nan", 3, "inf or nan"},
      {"[daemon]\nstate_dir = ''", 2, "'state_dir' is empty"},
      {"[daemon]\nhal_path = ['/a', '']", 2, "'hal_path' is empty"},
      {port + "format = \"9N1\"", 3, "not a format"},
      {port + "pty = [\"relative\"]", 3, "absolute path"},
      {port + "[serial.b]\npath = \"/nowhere//tty\"", 4, "used twice"},
      {"[pattern.p]\nsteps = [[255, 1]]", 2, "'duration_ms' must be"},
      {"[pattern.p]\nsteps = [255, 100]", 2, "each step is"},
      {"[daemon]\nsocket_mode = \"rw\"", 2, "permission bits"},
      {"[.a]", 1, "expected bare key"},
      {"[北斗]", 1, "must be plain ASCII"},
      {"x = [1, }", 1, "could not determine value type"},
      {"x = 1979-05-27T:", 1, "expected 2-digit hour"},
      {"socket = \"/x\"", 1, "outside any table"}};
  for (const auto& [config, line, cause] : cases) {
    CAPTURE(config);
    const Outcome outcome = check_config(config);
    CHECK(outcome.status == 1);
    CHECK_THAT(outcome.err, contains(fmt::format("hwd.toml:{}:", line)));
    CHECK_THAT(outcome.err, contains(cause));
  }
  CHECK(check_config(port).status == 0);
  CHECK(check_config("").status == 0);
  CHECK_THAT(run({{program("hwd"), "--config", "/nowhere.toml"}}).err, contains("/nowhere.toml"));
  CHECK(run({{program("hwd"), "--chek"}}).status == 2);
}

TEST_CASE("a config that is too deep or too large is refused, and the daemon goes on") {
  const std::string deep_key = copies_of(100'000, "a.") + "a";
  const std::vector<std::tuple<std::string, int, std::string>> cases{
      {"\"#\"." + deep_key + " = 1", 1, "64 deep"},
      {"\n['#'." + deep_key + "]", 2, "64 deep"},
      {"[[" + copies_of(50'000, R"("\"#" . )") + "a]]", 1, "64 deep"},
      {"x = {y = '\\', " + deep_key + " = 1}", 1, "64 deep"},
      {"x = ['''\n#'''', {" + deep_key + " = 1}]", 2, "64 deep"},
      {R"(x = ["""\"""#""""", "", {)" + deep_key + " = 1}]", 1, "64 deep"},
      {"# '''\n" + deep_key + " = 1", 2, "64 deep"},
      {"x = " + copies_of(200, "[\n{" + copies_of(30, "a.") + "a = "), 3, "64 deep"},
      {"x = " + copies_of(100'000, "["), 1, "64 deep"},
      {copies_of(50'000, "k") + " = [" + copies_of(50'000, "1,") + "]", 1, "longer than 256 bytes"},
      {"[" + copies_of(50'000, "k") + "]\nx = [" + copies_of(50'000, "1,") + "]", 1,
       "longer than 256"},
      {"x = [" + copies_of(200'000, "1,") + "]", 1, "100000 values"},
      // These would take minutes if the time grew with the square of their length.
      {"x = [" + copies_of(40'000, "1.5,            ") + "nan]", 1, "inf or nan"},
      {copies_of(1'000'000, "\r") + "x = nan", 1'000'001, "inf or nan"}};
  Daemon daemon("[led.a]\ndriver = 'sim'\n");
  Wire client(daemon);
  for (const auto& [config, line, cause] : cases) {
    CAPTURE(config.substr(0, 40));
    daemon.write_config(config);
    const Error error = client.refusal("hwd.reload", Json::object());
    CHECK(error.name() == "invalid_config");
    CHECK_THAT(error.what(), contains(fmt::format("hwd.toml:{}:", line)) && contains(cause));
  }
  CHECK(client.call("led.get", {{"device", "a"}})["state"] == "off");
}

TEST_CASE("dots and brackets in strings, comments and long lists are no depth") {
  const Outcome outcome = check_config(fmt::format(
      "# {0}\n[daemon]\nhal_path = [{1}\"/\\\"{0}\", '''/\n'{0}''']\n[pattern.p]\nsteps = [{2}]\n",
      copies_of(70, ".[{"), copies_of(70, "'/lib.d/10.0.0.1', "),
      copies_of(250, "[255.0, 100.0], ")));
  CAPTURE(outcome.err);
  CHECK(outcome.status == 0);
}

TEST_CASE("a reload leaves unchanged devices and their clients alone") {
  const Pty device;
  const std::string kept =
      fmt::format("[led.status]\ndriver='sim'\n[serial.p]\npath='{}'\n", device.path());
  Daemon daemon(kept + "[led.old]\ndriver='sim'\n[serial.echo]\ndriver='sim'\n");
  Wire client(daemon);
  client.call("hwd.subscribe", {{"as", "text"}});
  client.call("led.claim", R"({"device":"status","state":"on"})"_j);
  client.call("led.claim", R"({"device":"old","state":"on"})"_j);
  client.call("serial.open", R"({"device":"p","exclusive":true})"_j);
  client.call("serial.configure", R"({"device":"p","baud":4800})"_j);
  const int read = client.send("serial.read", R"({"device":"echo","timeout_ms":60000})"_j);

  daemon.write_config(kept + "[led.new]\ndriver='sim'\n[serial.echo]\ndriver='sim'\nvariant='b'\n");
  CHECK(client.call("hwd.reload") ==
        R"({"added":["new"],"removed":["old"],"changed":["echo"],"warnings":[]})"_j);
  CHECK(error_of([&] { client.result(read); }).name() == "offline");
  CHECK(client.event("hwd.revoked")["device"] == "old");
  CHECK(client.refusal("led.get", {{"device", "old"}}).name() == "no_such_device");
  CHECK(client.call("led.get", {{"device", "status"}})["claims"].size() == 1);
  const Json status = client.call("serial.status", {{"device", "p"}});
  CHECK(status["baud"] == 4800);
  CHECK(status.contains("holder"));

  client.events_so_far();
  client.call("led.set", R"({"device":"new","state":"on"})"_j);
  CHECK(client.event("led.changed")["device"] == "new");
  client.call("serial.write", R"({"device":"echo","text":"still"})"_j);
  CHECK(client.event("serial.data")["text"] == "still");
}

TEST_CASE("a bad file changes nothing and SIGHUP applies a good one") {
  Daemon daemon(small_board);
  Wire client(daemon);
  daemon.write_config("[led.other]\ndriver = 'sim'\nbogus = 1\n");
  const Error refusal = client.refusal("hwd.reload");
  CHECK(refusal.name() == "invalid_config");
  CHECK_THAT(refusal.what(), contains("hwd.toml:3:"));
  CHECK(client.call("hwd.devices")["devices"].size() == 2);

  daemon.write_config("[led.other]\ndriver = 'sim'\n");
  daemon.process().signal(SIGHUP);
  client.await_online("other");
  CHECK(client.call("hwd.devices")["devices"].size() == 1);
}

TEST_CASE("a port that a reload renames is handed from the old device to the new") {
  const Pty device;
  Daemon daemon(fmt::format("[serial.before]\npath='{}'\n", device.path()));
  daemon.write_config(fmt::format("[serial.after]\npath='{}'\n", device.path()));
  Wire client(daemon);
  client.call("hwd.reload");
  client.await_online("after");
  client.call("serial.write", R"({"device":"after","text":"x"})"_j);
  CHECK(device.receive(1) == "x");
  CHECK(daemon.log().find("after is offline") == std::string::npos);
}
