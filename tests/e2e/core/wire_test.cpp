#include <sys/stat.h>

#include "protocol/core/limits.hpp"
#include "tests/e2e/core/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("socat gets one line and the daemon closes after the half-close") {
  SKIP_UNLESS(is_installed("socat"), "socat is not installed");
  Daemon daemon(small_board);
  std::string line = request_line("led.set", R"({"device":"status","state":"on"})"_j);
  line.pop_back();
  for (const char* ending : {"\n", "\r\n", "", "\n\n"}) {
    // socat would wait for longer than the test does if the daemon kept the connection.
    const Outcome outcome =
        run({{"socat", "-t600", "-", "UNIX-CONNECT:" + daemon.socket()}, {}, line + ending});
    REQUIRE(std::ranges::count(outcome.out, '\n') == 1);
    CHECK(parse_json(outcome.out)["result"]["state"] == "on");
  }
}

TEST_CASE("a half-close waits for slow replies and keeps a subscription") {
  Daemon daemon(small_board);
  Wire reader(daemon);
  Wire listener(daemon);
  const int read = reader.send("serial.read", R"({"device":"echo","timeout_ms":60000})"_j);
  CHECK_FALSE(reader.answered(read));
  reader.half_close();
  listener.call("hwd.subscribe", R"({"device":"echo","as":"text"})"_j);
  listener.half_close();

  Wire(daemon).call("serial.write", R"({"device":"echo","text":"hi"})"_j);
  CHECK(reader.result(read)["base64"] == "aGk=");
  CHECK(reader.next_message().is_null());
  CHECK(listener.event("serial.data")["text"] == "hi");
}

TEST_CASE("requests sent just before a client leaves are carried out") {
  Daemon daemon(small_board);
  Wire watcher(daemon);
  watcher.call("hwd.subscribe");
  std::string lines;
  for (int level = 1; level <= 200; ++level) {
    lines +=
        request_line("led.set", {{"device", "status"}, {"state", "on"}, {"brightness", level}});
  }
  Wire(daemon).send_raw(lines);
  for (int level = 1; level <= 200; ++level) {
    REQUIRE(watcher.event("led.changed")["brightness"] == level);
  }
}

TEST_CASE("each kind of bad request gets its error and the connection lives on") {
  Daemon daemon(small_board);
  Wire bystander(daemon);
  bystander.call("hwd.subscribe");
  struct Case {
    std::string line;
    int code;
    const char* name;
    const char* says;
  };
  const std::vector<Case> cases{
      {"{\"jsonrpc\":\n", -32700, "parse_error", "not valid JSON"},
      {"\"\xff\"\n", -32700, "parse_error", "UTF-8"},
      {std::string("{}\0x\n", 5), -32700, "parse_error", "NUL"},
      {"7\n", -32600, "invalid_request", "is an object"},
      {"[]\n", -32600, "invalid_request", "at least one"},
      {R"({"id":1,"method":"hwd.info"})"
       "\n",
       -32600, "invalid_request", "jsonrpc"},
      {R"({"jsonrpc":"2.0","id":{},"method":"hwd.info"})"
       "\n",
       -32600, "invalid_request", "'id'"},
      {R"({"jsonrpc":"2.0","method":"led.get","param":{}})"
       "\n",
       -32600, "invalid_request", "'params'"},
      {request_line("led.sett", {}), -32601, "no_such_method", "did you mean 'led.set'"},
      {request_line("register.get", {}), -32601, "no_such_method", "no device of that kind"},
      {request_line("led.get", {"status"}), -32602, "invalid_params", "by name"},
      {request_line("led.get", {}), -32602, "invalid_params", "'device' is missing"},
      {request_line("led.get", {{"devise", "status"}}), -32602, "invalid_params", "mean 'device'"},
      {request_line("led.get", {{"device", "statsu"}}), -32000, "no_such_device", "mean 'status'"},
      {request_line("led.get", {{"device", "echo"}}), -32602, "invalid_params", "a serial device"},
      {request_line("led.get", {{"device", "status"}, {"x", 1}}), -32602, "invalid_params", "'x'"},
      {request_line("hwd.subscribe", {{"events", {"led.change"}}}), -32602, "invalid_params",
       "mean 'led.changed'"},
      {std::string(100, '[') + '\n', -32000, "limit", "32 deep"},
      {dump_json(std::vector<int>(limits::batch_size + 1)) + '\n', -32000, "limit", "128"},
      {std::string(3 * limits::line_bytes, 'x') + '\n', -32000, "limit", "1048576"}};
  Wire client(daemon);
  for (const Case& bad : cases) {
    CAPTURE(bad.line.substr(0, 80));
    client.send_raw(bad.line);
    const Json reply = client.next_message();
    CHECK(reply["error"]["code"] == bad.code);
    CHECK(error_name_in(reply) == bad.name);
    CHECK_THAT(reply["error"]["message"].get<std::string>(), contains(bad.says));
    CHECK(client.call("hwd.info")["protocol"] == 1);
  }
  CHECK(bystander.events_so_far().empty());
}

TEST_CASE("batches and notifications and ids of every sort") {
  Daemon daemon(small_board);
  Wire client(daemon);
  const std::string notification =
      R"({"jsonrpc":"2.0","method":"led.set","params":{"device":"status","state":"on"}})";
  client.send_raw(notification + "\n[" + notification + "]\n");
  client.send_raw(R"({"jsonrpc":"2.0","method":"nothing"})"
                  "\n");
  for (const Json& id : {Json("a\"b"), Json(-1), Json(1.5), Json(), Json(~std::uint64_t{0})}) {
    client.send_raw(request_line("led.get", {{"device", "status"}}, id));
    const Json reply = client.next_message();
    CHECK(reply["id"] == id);
    CHECK(reply["result"]["state"] == "on");
  }
  client.send_raw(R"([{"jsonrpc":"2.0","id":1,"method":"serial.read","params":{"device":"echo",)"
                  R"("timeout_ms":10}},5,)" +
                  notification +
                  R"(,{"jsonrpc":"2.0","id":2,"method":"hwd.info"}])"
                  "\n");
  const Json replies = client.next_message();
  REQUIRE(replies.size() == 3);
  CHECK(error_name_in(replies[0]) == "invalid_request");
  CHECK(replies[1]["id"] == 2);
  CHECK(replies[2]["result"]["base64"] == "");
}

TEST_CASE("events come once and only while subscribed") {
  Daemon daemon(small_board);
  Wire client(daemon);
  const auto events_after = [&](const char* state) {
    client.call("led.set", {{"device", "status"}, {"state", state}});
    return client.events_so_far().size();
  };
  CHECK(events_after("on") == 0);
  CHECK(client.call("hwd.subscribe")["devices"] == R"(["echo","status"])"_j);
  client.call("hwd.subscribe", R"({"device":"status","events":["led.changed"]})"_j);
  CHECK(events_after("off") == 1);
  CHECK(client.call("hwd.unsubscribe", {{"device", "status"}})["devices"] == R"(["echo"])"_j);
  CHECK(events_after("on") == 0);
}

TEST_CASE("the daemon listens on one closed Unix socket and nothing else") {
  Daemon daemon(small_board);
  struct stat status{};
  REQUIRE(stat(daemon.socket().c_str(), &status) == 0);
  CHECK((status.st_mode & 0777) == 0660);

  std::string internet;
  for (const char* table : {"/proc/net/tcp", "/proc/net/tcp6", "/proc/net/udp", "/proc/net/udp6"}) {
    if (std::filesystem::exists(table)) internet += read_file(table);
  }
  const std::string local = read_file("/proc/net/unix");
  int unix_sockets = 0;
  for (const auto& fd :
       std::filesystem::directory_iterator(fmt::format("/proc/{}/fd", daemon.process().pid()))) {
    if (stat(fd.path().c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) continue;
    const std::string inode = fmt::format(" {} ", status.st_ino);
    CHECK(internet.find(inode) == std::string::npos);
    unix_sockets += local.find(inode + daemon.socket()) != std::string::npos;
  }
  CHECK(unix_sockets == 1);
}

TEST_CASE("a stale socket is replaced but a live one or another file is not") {
  Daemon daemon(small_board);
  const auto second = [&](const std::string& socket) {
    return daemon.run({"hwd", "--config", daemon.config_file(), "--socket", socket, "--state-dir",
                       daemon.dir / "other"});
  };
  const Outcome beside_live = second(daemon.socket());
  CHECK(beside_live.status == 1);
  CHECK_THAT(beside_live.err, contains("another daemon"));
  const Json instance = Wire(daemon).call("hwd.info")["instance"];

  CHECK_THAT(second(daemon.config_file()).err, contains("not a socket"));
  CHECK(read_file(daemon.config_file()) == small_board);
  CHECK_THAT(second(daemon.dir / std::string(200, 'x')).err, contains("107 bytes"));

  daemon.kill();
  daemon.start();
  CHECK(Wire(daemon).call("hwd.info")["instance"] != instance);
  CHECK(daemon.stop() == 0);
  CHECK_FALSE(std::filesystem::exists(daemon.socket()));
}

TEST_CASE("an id comes back as it was written, and scalar params are no request") {
  Daemon daemon(small_board);
  Wire client(daemon);
  for (const std::string id : {"123456789012345678901234567890", "1.50", "-0", "1E2"}) {
    client.send_raw(R"({"jsonrpc":"2.0","method":"hwd.devices","id":)" + id + "}\n");
    std::string line;
    while (!line.ends_with('\n')) line += read_some(client.fd());
    CHECK_THAT(line, contains(R"("id":)" + id + ','));
  }
  client.send_raw(R"({"jsonrpc":"2.0","method":"hwd.info","params":"x"})"
                  "\n");
  const Json reply = client.next_message();
  CHECK(reply["id"].is_null());
  CHECK(reply["error"]["code"] == -32600);
}

TEST_CASE("the reference page is what the method table generates") {
  INFO("run: hwd --print-reference > docs/reference.md");
  const bool is_current = run({{program("hwd"), "--print-reference"}}).out ==
                          read_file(source_dir() / "docs/reference.md");
  CHECK(is_current);
}
