#include <sys/file.h>
#include <termios.h>

#include <csignal>

#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("those who wait for the lock get it in order, unless they leave or run out of time") {
  Board board;
  Wire owner(board.daemon), first(board.daemon), quitter(board.daemon), second(board.daemon);
  const Json wish = on_port({{"exclusive", true}, {"wait_ms", 60'000}});
  const Json token = owner.call("serial.open", wish)["token"];
  std::vector<int> calls;
  for (Wire* client : {&first, &quitter, &second}) {
    calls.push_back(client->send("serial.open", wish));
    REQUIRE_FALSE(client->answered(calls.back()));
  }
  const Error late =
      Wire(board.daemon).refusal("serial.open", on_port({{"exclusive", true}, {"wait_ms", 10}}));
  CHECK(late.name() == "busy");
  CHECK(parse_json(late.details()).contains("holder"));
  quitter.close();

  owner.call("serial.close", on_port());
  CHECK(owner.refusal("serial.open", on_port({{"exclusive", true}})).name() == "busy");
  CHECK(first.result(calls[0])["exclusive"] == true);
  CHECK_FALSE(second.answered(calls[2]));
  CHECK(owner.refusal("serial.open", on_port({{"token", token}})).name() == "cancelled");
  first.close();
  CHECK(second.result(calls[2])["exclusive"] == true);
}

TEST_CASE("serialctl lock shares the lock with its command, and with nobody else") {
  Board board("[serial.other]\ndriver = 'sim'");
  const Outcome script = board.daemon.run({"serialctl", "lock", "p", "--", "sh", "-ec", R"(
    "$0" write p mine --exclusive; "$0" config p 4800; "$0" flush p; "$0" write other free
    "$0" lock other -- "$0" write p nested --drain
    HWD_LOCK= "$0" write p theirs || exit 7)",
                                           program("serialctl")});
  CHECK(script.status == 7);
  CHECK_THAT(script.err, contains("is locked by serialctl"));
  CHECK_THAT(read_some(board.device->master()), contains("nested") && !contains("theirs"));
  CHECK(board.status()["baud"] == 4800);
  CHECK_FALSE(board.status().contains("holder"));
  CHECK(board.daemon.run({"serialctl", "lock", "p"}).status == 2);
}

TEST_CASE("a lent port comes back with its settings and clients, however the borrower ends") {
  Board board("pty = ['{0}/m']");
  const UniqueFd mirrored = board.open_mirror();
  Wire client(board.daemon);
  client.call("serial.configure", on_port({{"baud", 4800}}));
  Process lender(board.daemon.command({"serialctl", "lend", "p", "--", "sh", "-ec", R"(
    exec 3<>"$HWD_PORT"; flock -n 3; stty -F "$HWD_PORT" 300; printf flash >&3
    head -c 1 <&3 >/dev/null; exit 3)"}));
  CHECK(board.device->receive(5) == "flash");
  CHECK_THAT(client.refusal("serial.write", on_port({{"text", "x"}})).what(),
             contains("lent to serialctl"));
  CHECK(client.refusal("serial.suspend", on_port()).name() == "busy");
  SECTION("it exits") {
    board.device->send("!");
    CHECK(lender.wait() == 3);
    CHECK(board.status()["online"] == true);
  }
  SECTION("serialctl is killed, and the borrower goes on for a while") {
    lender.signal(SIGKILL);
    REQUIRE(eventually(
        [&] { return board.status().value("reason", "").find("flock") != std::string::npos; }));
    board.device->send("!");
    client.await_online("p");
  }
  termios settings{};
  REQUIRE(tcgetattr(board.device->slave(), &settings) == 0);
  CHECK(cfgetospeed(&settings) == B4800);
  board.say("back");
  CHECK(client.call("serial.read", on_port({{"as", "text"}}))["text"] == "back");
  CHECK(read_exactly(mirrored.get(), 4) == "back");
}

TEST_CASE("a suspension waits for accepted writes, and an admin can end it") {
  Board board(GENERATE("", "keep_open = false"));
  Wire borrower(board.daemon);
  borrower.call("hwd.subscribe", on_port({{"events", {"device.state"}}}));
  borrower.call("serial.write", on_port({{"text", "last"}}));
  CHECK(borrower.call("serial.suspend", on_port())["path"] == board.link());
  CHECK(board.device->receive(4) == "last");
  CHECK(flock(board.device->slave(), LOCK_EX | LOCK_NB) == 0);
  flock(board.device->slave(), LOCK_UN);
  CHECK(Wire(board.daemon).call("serial.resume", on_port())["online"] == true);
  CHECK(borrower.event("hwd.revoked")["what"] == "suspension");
}

TEST_CASE("modem lines are told as they change, and are not polled for nobody") {
  Daemon daemon("[serial.p]\ndriver = 'sim'\n");
  Wire listener(daemon);
  listener.call("hwd.subscribe", on_port({{"events", {"serial.modem"}}}));
  listener.call("hwd.subscribe");
  listener.call("serial.control", on_port({{"rts", false}}));
  CHECK(listener.event("serial.modem") ==
        R"({"device":"p","cts":false,"dsr":true,"cd":true,"ri":false})"_j);
  listener.call("hwd.unsubscribe");
  listener.call("hwd.subscribe");
  CHECK(falls_asleep(daemon.process().pid()));
}

TEST_CASE("others wait while a break is held, which ends with its connection too") {
  Daemon daemon("[serial.p]\ndriver = 'sim'\n");
  Wire holder(daemon), other(daemon);
  holder.call("serial.break", on_port({{"on", true}}));
  const int write = other.send("serial.write", on_port({{"text", "after"}, {"drain", true}}));
  holder.call("serial.control", on_port({{"dtr", false}}));
  CHECK_FALSE(other.answered(write));
  SECTION("turned off") { holder.call("serial.break", on_port({{"on", false}})); }
  SECTION("left") { holder.close(); }
  SECTION("revoked") { CHECK(Wire(daemon).call("hwd.revoke", on_port())["revoked"] == 1); }
  CHECK(other.result(write)["written"] == 5);
  CHECK(other.call("serial.status", on_port())["errors"]["breaks"] == 1);
}
