#include <cstring>

#include "tests/e2e/modules/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

/// A daemon with the register "r" on a file that starts with `content`.
struct Register {
  explicit Register(const std::string& content, const std::string& keys = "")
      : file(daemon.dir / "value") {
    write_file(file, content);
    daemon.start("[register.r]\npath = '" + file + "'\n" + keys);
    client.emplace(daemon).await_online("r");
  }

  Json get() { return client->call("register.get", {{"device", "r"}})["value"]; }
  Json set(const Json& value) {
    return client->call("register.set", {{"device", "r"}, {"value", value}})["value"];
  }
  Error refusal(const Json& value) {
    return client->refusal("register.set", {{"device", "r"}, {"value", value}});
  }

  Daemon daemon;
  std::string file;
  std::optional<Wire> client;
};

std::string native_int(int value) {
  std::string bytes(sizeof value, '\0');
  std::memcpy(bytes.data(), &value, sizeof value);
  return bytes;
}

}  // namespace

TEST_CASE("a register is read and written as a native int") {
  Register r(native_int(42), "format = 'int'");
  CHECK(r.get() == 42);
  for (const int value : {0, 10, -1, INT32_MIN, INT32_MAX}) {
    CHECK(r.set(value) == value);
    CHECK(read_file(r.file) == native_int(value));
  }
  for (const Json& bad : R"([2147483648, -2147483649, 1.5, "five", "", [1]])"_j) {
    CHECK(r.refusal(bad).name() == errors::invalid_params);
  }
  CHECK(read_file(r.file) == native_int(INT32_MAX));

  write_file(r.file, "7\n");
  CHECK_THAT(r.client->refusal("register.get", {{"device", "r"}}).what(), contains("\"text\""));
}

TEST_CASE("a register is read and written as text") {
  Register r("1200000\n");
  CHECK(r.get() == 1200000);
  CHECK(r.set(5) == 5);
  CHECK(read_file(r.file) == "5\n");
  for (const std::string text : {"powersave", "0x1f", "007", "a \"b\" \\ 北斗"}) {
    CHECK(r.set(text) == text);
    CHECK(read_file(r.file) == text + "\n");
  }
  for (const Json& bad : {Json(std::string(4096, 'x')), R"({"a": 1})"_j, "[1]"_j}) {
    CHECK(r.refusal(bad).name() == errors::invalid_params);
  }

  write_file(r.file, "caf\xe9\n");
  CHECK(r.get() == "caf\uFFFD");
  CHECK(eventually([&] { return r.daemon.log().find("not UTF-8") != std::string::npos; }));
}

TEST_CASE("a register cuts no text short") {
  Register r("1\n");
  CHECK_THAT(r.refusal(std::string("a\0b", 3)).what(), contains("NUL"));
  CHECK(read_file(r.file) == "1\n");
  CHECK(r.set("a\\u0000b") == "a\\u0000b");

  const std::string longest(4095, 'x');
  CHECK(r.set(longest) == longest);
  write_file(r.file, longest + "yz\n");
  CHECK_THAT(r.client->refusal("register.get", {{"device", "r"}}).what(), contains("more than"));
}

TEST_CASE("a register takes only values in its range") {
  Register r("15\n", "min = 10\nmax = 20");
  for (const Json& bad : R"([9, 21, "many"])"_j) {
    const Error error = r.refusal(bad);
    CHECK(error.name() == errors::invalid_params);
    CHECK_THAT(error.what(), contains("from 10 to 20"));
  }
  CHECK(read_file(r.file) == "15\n");
  CHECK(r.set(20) == 20);
  CHECK(r.set("010") == 10);
  CHECK(read_file(r.file) == "10\n");
}

TEST_CASE("a register announces each change once") {
  Register r("1\n");
  Wire watcher(r.daemon);
  watcher.call("hwd.subscribe", {{"device", "r"}});
  r.set(1);
  r.set(2);
  r.set(2);
  write_file(r.file, "3\n");
  r.get();
  r.get();
  r.set(4);
  for (const int value : {2, 3, 4}) {
    CHECK(watcher.event("register.changed") == Json{{"device", "r"}, {"value", value}});
  }
}

TEST_CASE("a register whose file goes away is offline until it is back") {
  Register r("1\n");
  std::filesystem::remove(r.file);
  REQUIRE(goes_offline_with(*r.client, "r", r.file));
  CHECK(r.refusal(2).name() == errors::offline);
  CHECK_FALSE(std::filesystem::exists(r.file));
  write_file(r.file, "3\n");
  r.client->await_online("r");
  CHECK(r.get() == 3);
}
