// Programs share a modem, which the test plays, through `framing = "at"`.
#include <filesystem>
#include <fstream>
#include <map>

#include "tests/e2e/serial/fixture.hpp"

using namespace hwd;
using namespace hwd::test;

namespace {

constexpr const char* shared_modem = "framing = 'at'\npty = ['{0}/m', '{0}/n']\n";
constexpr const char* modem_ok = "\r\nOK\r\n";
constexpr const char* sms_command = "AT+CMGS=\"1\"\r";

Json asking(const std::string& bytes, const Json& more = Json::object()) {
  Json params{{"as", "text"}, {"timeout_ms", 30'000}};
  params.update(more);
  return carrying(bytes, params);
}

void answer(const Board& board, const std::string& expected, const std::string& reply) {
  REQUIRE(board.device->receive(expected.size()) == expected);
  board.device->send(reply);
}

void expect_bytes(const UniqueFd& mirror, const std::string& bytes) {
  CHECK(read_exactly(mirror.get(), bytes.size()) == bytes);
}

/// A client whose AT+CSQ waits for its turn.
struct Bystander {
  explicit Bystander(const Board& shared) : board(shared), wire(shared.daemon) {
    call = wire.send("serial.transact", asking("AT+CSQ\r"));
    wire.call("serial.status", on_port());
  }

  void expect_its_turn() {
    answer(board, "AT+CSQ\r", "\r\n+CSQ: 17,99\r\n\r\nOK\r\n");
    CHECK(wire.result(call)["text"] == "\r\n+CSQ: 17,99\r\n\r\nOK\r\n");
  }

  const Board& board;
  Wire wire;
  int call = 0;
};

/// Reads what the modem gets, up to one of `endings`. It is empty if `program` ends first.
std::string next_piece_of(Process& program, const Board& board, std::string_view endings) {
  std::string piece;
  while (piece.empty() || endings.find(piece.back()) == endings.npos) {
    REQUIRE(eventually([&] { return readable(board.device->master()) || !program.running(); }));
    if (!readable(board.device->master())) return "";
    piece += board.device->receive(1);
  }
  return piece;
}

}  // namespace

TEST_CASE("a modem's reply goes to its asker, and the codes inside it to everyone") {
  Board board(shared_modem);
  const UniqueFd mirror = board.open_mirror();
  Wire client(board.daemon);
  const int call = client.send("serial.transact", asking("AT+CMGR=1\r", {{"until", "OK\r\n"}}));
  const std::string message = "\r\n+CMGR: \"REC READ\",\"+1\",,\"\"\r\nOK\r\n";
  const std::string code = "\r\n+CMT: \"+2\",,\"\"\r\nOK\r\n";
  answer(board, "AT+CMGR=1\r", message + code);
  expect_bytes(mirror, code);
  board.device->send(modem_ok);
  CHECK(client.result(call)["text"] == message + modem_ok);

  write_all(mirror.get(), "\x1b\rA/");
  answer(board, "A/", "\r\n+CMS ERROR: 321\r\n\r\nRING\r\n");
  expect_bytes(mirror, "\r\n+CMS ERROR: 321\r\n\r\nRING\r\n");
}

TEST_CASE("serialctl transact needs no ending on a modem, and gets an error as its reply") {
  Board board(shared_modem);
  Process serialctl(
      board.daemon.command({"serialctl", "transact", "p", "AT+CPIN?\\r", "--timeout", "30s"}));
  answer(board, "AT+CPIN?\r", "\r\n+CME ERROR: 10\r\n");
  CHECK(serialctl.wait() == 0);
  CHECK_THAT(serialctl.out(), contains("+CME ERROR: 10"));
}

TEST_CASE("a prompt keeps the modem for its writer through a text of several lines") {
  Board board(shared_modem);
  const UniqueFd mirror = board.open_mirror();
  Wire client(board.daemon);
  const std::string way = GENERATE("mirror", "serial.write", "serial.transact");
  const auto exchange = [&](const std::string& bytes, const std::string& reply) {
    if (way == "mirror") {
      write_all(mirror.get(), bytes);
      answer(board, bytes, reply);
      return expect_bytes(mirror, reply);
    }
    const bool asks = way == "serial.transact";
    const int call = client.send(way, asks ? asking(bytes) : carrying(bytes));
    REQUIRE(board.device->receive(bytes.size()) == bytes);
    board.say(reply);
    CHECK(client.result(call).value("text", reply) == reply);
  };
  exchange(sms_command, std::string(sms_command) + "\r\n> ");
  Bystander other(board);
  exchange("OK\r", "OK\r\r\n> ");
  exchange("AT\r", "AT\r\r\n> ");
  exchange("bye\x1a", "bye\r\n+CMGS: 7\r\n\r\nOK\r\n");
  other.expect_its_turn();
}

TEST_CASE("hwd escapes a prompt that is abandoned") {
  const std::string why = GENERATE("leaves", "is revoked", "stays silent");
  Board board(why == "stays silent" ? "framing = {{ protocol = 'at', timeout_ms = 1000 }}"
                                    : "framing = {{ protocol = 'at', timeout_ms = 600000 }}");
  Wire writer(board.daemon);
  const int call = writer.send("serial.transact", asking(sms_command, {{"timeout_ms", 2000}}));
  answer(board, sms_command, "\r\n> ");
  CHECK(writer.result(call)["text"] == "\r\n> ");
  Bystander other(board);
  if (why == "leaves") writer.close();
  if (why == "is revoked") Wire(board.daemon).call("hwd.revoke", on_port());
  answer(board, "\x1b", modem_ok);
  other.expect_its_turn();
  if (why != "leaves")
    CHECK(writer.refusal("serial.transact", carrying("late\x1a")).name() == "cancelled");
}

TEST_CASE("a mirror's program finishes its SMS as it leaves, and the next inherits no prompt") {
  Board board(shared_modem);
  UniqueFd mirror = board.open_mirror();
  write_all(mirror.get(), sms_command);
  answer(board, sms_command, "\r\n> ");
  expect_bytes(mirror, "\r\n> ");
  const bool finishes = GENERATE(true, false);
  if (finishes) write_all(mirror.get(), "bye\x1a");
  mirror.reset();
  mirror = board.open_mirror();
  write_all(mirror.get(), "ATI\r");
  answer(board, finishes ? "bye\x1a" : "\x1b", modem_ok);
  answer(board, "ATI\r", "\r\nERROR\r\n");
  expect_bytes(mirror, "\r\nERROR\r\n");
}

TEST_CASE("chat dials, and has the modem until the call ends or hwd hangs up for it") {
  SKIP_UNLESS(std::filesystem::exists("/usr/sbin/chat"), "ppp is not installed");
  Board board(shared_modem);
  UniqueFd mirror = board.open_mirror();
  Process chat(
      {{"sh", "-c",
        R"(exec /usr/sbin/chat -t 30 '' ATD1 BUSY ATD2 CONNECT '\c' login: me <"$0" >"$0")",
        board.daemon.dir / "m"}});
  answer(board, "ATD1\r", "\r\nBUSY\r\n");
  answer(board, "ATD2\r", "\r\nCONNECT 9600\r\n");
  Bystander other(board);
  board.device->send("\r\nOK\r\nlogin:");
  REQUIRE(board.device->receive(3) == "me\r");
  CHECK(chat.wait() == 0);
  SECTION("the call ends") {
    board.device->send("\r\nNO CARRIER\r\n");
    for (std::string heard; !heard.ends_with("NO CARRIER\r\n");) heard += read_some(mirror.get());
  }
  SECTION("its program leaves") {
    mirror.reset();
    answer(board, "+++", modem_ok);
    answer(board, "ATH\r", modem_ok);
  }
  other.expect_its_turn();
}

TEST_CASE("gammu sends an SMS while one program asks and another listens") {
  SKIP_UNLESS(is_installed("gammu"), "gammu is not installed");
  Board board(shared_modem);
  const UniqueFd listener = board.open_mirror("n");
  const std::string config = board.daemon.dir / "gammurc";
  std::ofstream(config) << "[gammu]\nconnection = at\ndevice = "
                        << std::string(board.daemon.dir / "m") << '\n';
  Process gammu({{"gammu", "-c", config, "sendsms", "TEXT", "+15550100", "-text", "hello"}});
  const std::map<std::string, std::string> facts{{"AT+CGMI\r", "Example"},
                                                 {"AT+CGMM\r", "M1"},
                                                 {"AT+CGMR\r", "1.0"},
                                                 {"AT+CFUN?\r", "+CFUN: 1"},
                                                 {"AT+CSCS?\r", "+CSCS: \"GSM\""},
                                                 {"AT+CSCS=?\r", "+CSCS: (\"GSM\")"},
                                                 {"AT+CSCA?\r", "+CSCA: \"+15550199\",145"}};
  std::string pdu;
  for (std::string line; !(line = next_piece_of(gammu, board, "\r")).empty();) {
    if (!line.starts_with("AT+CMGS=")) {
      const std::string fact = facts.contains(line) ? "\r\n" + facts.at(line) + "\r\n" : "";
      board.device->send(line + fact + modem_ok);
      continue;
    }
    Bystander other(board);
    board.device->send(line + "\r\n> ");
    pdu = next_piece_of(gammu, board, "\x1a\x1b");
    board.device->send(pdu + "\r\n+CMTI: \"SM\",1\r\n\r\n+CMGS: 42\r\n" + modem_ok);
    other.expect_its_turn();
  }
  INFO(gammu.out() + gammu.err());
  CHECK(gammu.wait() == 0);
  CHECK_THAT(gammu.out(), contains("reference=42"));
  // The PDU is all hex, and ends with "hello" in seven bits.
  CHECK(pdu.substr(pdu.find_first_not_of("0123456789ABCDEF") - 10) == "E8329BFD06\x1a");
  expect_bytes(listener, "\r\n+CMTI: \"SM\",1\r\n");
}

TEST_CASE("a wrong setting for a modem is refused with its line") {
  const auto [setting, complaint] =
      GENERATE(table<std::string, std::string>({{"unsolicited = ['']", "1 to 64 bytes"},
                                                {"unsolicited = ['OK']", "ends a reply"},
                                                {R"(unsolicited = ["+A\r"])", "without CR or LF"},
                                                {"timeout_ms = 0", "timeout_ms"},
                                                {"until = 'OK'", "until"}}));
  Daemon daemon;
  daemon.write_config("[serial.p]\ndriver = 'sim'\n[serial.p.framing]\nprotocol = 'at'\n" +
                      setting);
  const std::string text = read_file(daemon.config_file());
  const auto line = 1 + std::ranges::count(text.substr(0, text.find(setting)), '\n');
  const Outcome outcome = run({{program("hwd"), "--check", "--config", daemon.config_file()}});
  CHECK(outcome.status != 0);
  CHECK_THAT(outcome.err, contains(fmt::format(":{}:", line)) && contains(complaint));
}
