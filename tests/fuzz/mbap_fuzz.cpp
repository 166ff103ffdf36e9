// The bridge's reader of Modbus TCP.
#include <hwd/error.hpp>

#include "bridge/codec/mbap.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace hwd;
using namespace hwd::bridge;
using fuzz::require;

namespace {

/// The frames written out again, and whether garbage ended them.
std::pair<std::string, bool> read_frames(std::string_view input, bool in_pieces) {
  MbapParser parser;
  std::string written;
  const auto feed = [&](std::string_view bytes) {
    parser.feed(bytes);
    while (const auto frame = parser.next()) {
      require(!frame->pdu.empty() && frame->pdu.size() <= 253, "a PDU has 1 to 253 bytes");
      const std::string refusal = exception_pdu(*frame, ModbusException::busy);
      require(!only_reads(refusal), "an exception is no reading function");
      written += encode(*frame);
    }
  };
  try {
    in_pieces ? fuzz::feed_in_pieces(input, feed) : feed(input);
  } catch (const Error&) {
    return {written, true};
  }
  require(input.size() - written.size() < 260, "less than a frame is held back");
  require(parser.has_rest() == (written.size() < input.size()), "a rest is admitted");
  return {written, false};
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input = fuzz::as_text(data, size);
  const auto whole = read_frames(input, false);
  require(input.starts_with(whole.first), "frames read back as they came");
  require(whole == read_frames(input, true), "where the stream is cut changes nothing");
  return 0;
}
