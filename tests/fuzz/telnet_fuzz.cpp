// The bridge's reader of Telnet, its options, and the commands of RFC 2217.
#include "bridge/codec/com_port.hpp"
#include "bridge/codec/telnet.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace hwd;
using namespace hwd::bridge;
using fuzz::require;

namespace {

/// The items, and whether garbage ended them.
std::pair<std::deque<TelnetItem>, bool> read_items(std::string_view input, bool in_pieces) {
  TelnetParser parser;
  std::deque<TelnetItem> items;
  const auto feed = [&](std::string_view bytes) { parser.feed(bytes, items); };
  try {
    in_pieces ? fuzz::feed_in_pieces(input, feed) : feed(input);
  } catch (const Error&) {
    return {items, true};
  }
  return {items, false};
}

void check_command(std::string_view bytes) try {
  require(bytes.size() <= TelnetParser::max_subnegotiation, "a subnegotiation is bounded");
  const auto command = parse_com_command(bytes);
  if (!command || command->code < ComCode::baud || command->code > ComCode::control) return;
  const PortSetup change = change_asked_by(*command);
  const std::string told = actual_value(*command, change);
  require(told.size() == command->value.size(), "an answer has the size of its command");
  require(change.empty() || told == command->value, "a setting reads back as it was given");
} catch (const Error&) {
  // A value of the wrong size.
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input = fuzz::as_text(data, size);
  const auto whole = read_items(input, false);
  require(whole == read_items(input, true), "where the stream is cut changes nothing");

  TelnetOptions options;
  options.greeting();
  std::string written;
  for (const TelnetItem& item : whole.first) {
    written += encode(item);
    if (item.sort == TelnetItem::Sort::subnegotiation) check_command(item.bytes);
    if (item.sort < TelnetItem::Sort::will) continue;
    options.answer(item);
    const std::string again = options.answer(item);
    const bool is_wanted =
        item.sort == TelnetItem::Sort::will || item.sort == TelnetItem::Sort::do_it;
    const bool is_refusal = !again.empty() && (again[1] == '\xFC' || again[1] == '\xFE');
    require(again.empty() || (is_wanted && is_refusal), "what changes nothing is not confirmed");
  }
  require(read_items(written, false) == std::pair(whole.first, false), "items read back");

  std::deque<TelnetItem> as_data;
  if (!input.empty()) as_data.push_back({.bytes = std::string(input)});
  require(read_items(encode({.bytes = std::string(input)}), true).first == as_data,
          "any bytes pass as data");
  return 0;
}
