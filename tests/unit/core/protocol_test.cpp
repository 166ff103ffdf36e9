#include <random>

#include "protocol/core/backoff.hpp"
#include "protocol/core/bytes.hpp"
#include "protocol/core/encoding.hpp"
#include "protocol/core/json.hpp"
#include "protocol/core/line_splitter.hpp"
#include "protocol/core/text.hpp"
#include "protocol/led/api.hpp"
#include "protocol/serial/api.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"
#include "tests/support/wire.hpp"

using namespace hwd;
using namespace hwd::test;

TEST_CASE("hex and base64 give back what went in") {
  for (unsigned seed = 0; seed < 200; ++seed) {
    const std::string bytes = random_bytes(seed, seed);
    REQUIRE(from_hex(to_hex(bytes)) == bytes);
    REQUIRE(from_base64(to_base64(bytes)) == bytes);
  }
  CHECK(to_base64("hwd!") == "aHdkIQ==");
}

TEST_CASE("hex is read as people type it") {
  for (const char* text :
       {"01abff", "01 AB ff", "0x01 0XAB 0xff", "01:ab:FF", "0x01,0xab,0xff\r\n"}) {
    CHECK(from_hex(text) == "\x01\xab\xff");
  }
  for (const char* text : {"abc", "0g", "ab c"}) {
    CHECK(error_of([&] { from_hex(text); }).name() == "invalid_params");
  }
}

TEST_CASE("text survives each encoding and a missing character is named") {
  CHECK(encode_text("北斗", Encoding::gb2312) == "\xb1\xb1\xb6\xb7");
  CHECK(decode_text("\xb1\xb1\xb6\xb7", Encoding::gbk) == "北斗");
  CHECK(encode_text("é", Encoding::latin1) == "\xe9");
  CHECK_THAT(error_of([] { encode_text("a€", Encoding::latin1); }).what(), contains("€"));
  CHECK_THAT(error_of([] { encode_text("a\U000E0041", Encoding::gbk); }).what(), contains("E0041"));
  CHECK(decode_text("a\xe9\xa0", Encoding::latin1) == "aé\u00A0");
  CHECK_FALSE(decode_text("\xb1", Encoding::gb2312));
  const std::string signs = "\xa1\xa4x\xa1\xaa\xa1\xaa";
  CHECK(encode_text("·x——", Encoding::gb2312) == signs);
  CHECK(decode_text(signs, Encoding::gb2312) == "·x——");
  CHECK(decode_text_lossy(signs, Encoding::gb2312) == "·x——");
}

TEST_CASE("the JSON writer makes valid JSON of any bytes") {
  for (unsigned seed = 0; seed < 200; ++seed) {
    REQUIRE(Json::parse(json_text(random_bytes(5 * seed, seed))).is_string());
  }
  CHECK(Json::parse(json_text(std::string("a\"\\\n\x01北"))) == "a\"\\\n\x01北");
}

TEST_CASE("a JSON document holds what nlohmann/json's own tree does") {
  const std::string sample =
      R"({"a":[1, 20,{"b":true}],"c":"d e","a2":false,"n":123456789012345678,)"
      R"("e":["\u00e9\ud83d\ude00\n\/北",-0.5e-3,1E+30,18446744073709551615,null,{},[]]})";
  const std::string_view slips = "{}[]\",:\\ 0.-+e19atud\t\x7f\x80";
  std::mt19937 random(3);
  int valid = 0;
  for (int round = 0; round < 20'000; ++round) {
    std::string text = sample;
    for (int edits = 1 + round % 3; edits > 0; --edits) {
      text.replace(random() % text.size(), random() % 3, random() % 2,
                   slips[random() % slips.size()]);
    }
    CAPTURE(text);
    const Json expected = Json::parse(text, nullptr, false);
    if (expected.is_discarded()) {
      REQUIRE(error_of([&] { parse_json(text); }).name() == "parse_error");
    } else {
      REQUIRE(dump_json(parse_json(text)) == dump_json(expected));
      ++valid;
    }
  }
  CHECK(valid > 1000);
}

TEST_CASE("a JSON document has numbers and containers as they were written") {
  for (const std::string value : {"0", "-0", "1.50", "1E+2", "-1e-999", "18446744073709551616",
                                  "[ 1,\t\"]\" ]", R"({ "a" : {} })", "true", "null"}) {
    CHECK(JsonDocument(value).root().text == value);
    CHECK(JsonDocument("\xEF\xBB\xBF" + value + "\r\n").root().text == value);
    const std::string object = fmt::format(R"({{"e":{0},"\u0066":[{0}],"g": {0} }})", value);
    const JsonDocument document(object);
    CHECK(document.root().find("e")->text == value);
    CHECK((*document.root().find("f")->begin()).text == value);
    CHECK(document.root().find("g")->text == value);
  }
}

TEST_CASE("an error in JSON names its cause and place, briefly") {
  const std::pair<std::string, std::string> cases[] = {
      {R"({"a" "b"})", "unexpected string literal; expected ':', at byte 8"},
      {std::string("[1]\0[", 5), "there is a NUL, at byte 4"},
      {std::string("[1,\0]", 5), "there is a NUL, at byte 4"},
      {"[", "unexpected end of input"},
      {"", "at byte 0"},
      {std::string(5000, '9'), "number overflow"},
      {'"' + std::string(5000, 'x') + "\x1b\"", "control character U+001B"}};
  for (const auto& bad : cases) {
    const Error error = error_of([&] { parse_json(bad.first); });
    CHECK(error.name() == "parse_error");
    CHECK_THAT(error.what(), contains("not valid JSON: ") && contains(bad.second));
    CHECK(std::string(error.what()).size() < 300);
  }
  CHECK(parse_json("[[]]", 2).size() == 1);
  CHECK(error_of([] { parse_json("[[[]]]", 2); }).name() == "limit");
}

TEST_CASE("a back-off doubles its pause up to the longest, and starts again") {
  using namespace std::chrono_literals;
  Backoff pauses(1s, 3s);
  for (const auto expected : {1s, 2s, 3s, 3s}) CHECK(pauses.next() == expected);
  pauses.reset();
  CHECK(pauses.next() == 1s);
  CHECK(Backoff(5s, 3s).next() == 3s);
}

TEST_CASE("untrusted text cannot drive a terminal or start a line") {
  CHECK(printable("a\nb\x1b[2J北") == R"(a\nb\x1b[2J北)");
  CHECK(printable("\xff") == R"(\xff)");
}

TEST_CASE("how a stream is cut never changes its lines") {
  std::mt19937 random(7);
  for (int round = 0; round < 200; ++round) {
    std::string stream;
    std::vector<std::string> expected;
    for (int i = 0; i < 20; ++i) {
      const std::string line(1 + random() % 24, static_cast<char>('a' + i));
      expected.push_back(line.size() > 16 ? "too long" : line);
      stream += line + (i < 19 || round % 2 == 0 ? "\n" : "");
    }
    LineSplitter splitter(16);
    std::vector<std::string> lines;
    const auto collect = [&] {
      while (const auto line = splitter.next()) {
        lines.emplace_back(line->too_long ? "too long" : line->text);
      }
    };
    for (std::size_t place = 0, size = 0; place < stream.size(); place += size) {
      size = 1 + random() % 30;
      splitter.feed(stream.substr(place, size));
      collect();
    }
    splitter.finish();
    collect();
    REQUIRE(lines == expected);
  }
}

TEST_CASE("validation tidies what is clear and names what is not") {
  const Schema schema = Form<api::SetLed>::schema({});
  const auto read = [](const Json& params) {
    return from_tree<api::SetLed>(params, Reading::strict);
  };
  const Json params = R"({"state":"BLINK","on_ms":"0100","off_ms":200.0,"brightness":null})"_j;
  CHECK(checked(params, schema, "params") == R"({"state":"blink","on_ms":100,"off_ms":200})"_j);
  CHECK(read(params).state.plain() ==
        LedState::blink(std::chrono::milliseconds(100), std::chrono::milliseconds(200)));

  const auto refusal = [&](const Json& bad) {
    const std::string message = error_of([&] { read(bad); }).what();
    CHECK(message == error_of([&] { checked(bad, schema, "params"); }).what());
    return message;
  };
  CHECK_THAT(refusal(R"({"state":"on","brightnes":1})"_j), contains("did you mean 'brightness'"));
  CHECK_THAT(refusal(R"({"state":"on","brightness":256})"_j), contains("0 to 255"));
  CHECK_THAT(refusal(R"({"state":"blnk"})"_j), contains("did you mean 'blink'"));
  CHECK_THAT(refusal(Json::object()), contains("'state' is missing"));
}

TEST_CASE("a client reads what a later daemon may say") {
  const auto status = from_json<api::LedView>(R"({"state":"on","glow":1,"base":{"state":"new"}})");
  CHECK(status.state.plain() == LedState::on());
  CHECK(status.base.plain() == LedState::off());
}

TEST_CASE("LED states and line settings survive their JSON form") {
  LedState steps = LedState::named("");
  steps.steps = {{10, std::chrono::milliseconds(20)}, {0, std::chrono::milliseconds(30)}};
  steps.repeat = 3;
  for (const LedState& state : {LedState::off(), LedState::on(7), LedState::blink(),
                                LedState::named("sos"), LedState::kernel(), steps}) {
    CHECK(from_json<ColoredState>(json_text(ColoredState(state))).plain() == state);
  }
  for (const char* format : {"5O1", "6M2", "7E2", "8N1", "8S1"}) {
    CHECK(format_of(from_json<LineRequest>(json_text(parse_format(lower_case(format))))) == format);
  }
  CHECK(error_of([] { parse_format("9N1"); }).name() == "invalid_params");
}
