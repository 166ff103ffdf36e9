// Any bytes, as what a program writes to a bus and as what the bus answers.
#include "daemon/serial/framing.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace hwd;
using namespace hwd::daemon;

namespace {

void cut_requests(const Framing& framing, std::string_view input) {
  RequestFramer framer(framing);
  std::size_t accounted = 0;
  const auto take = [&](const std::string& request) {
    fuzz::require(framing.is_request(request), "what is cut is a request");
    fuzz::require(input.find(request) != input.npos, "it was written so");
    fuzz::require(request.size() <= RequestFramer::longest_line + 1, "it is bounded");
    accounted += request.size();
  };
  fuzz::feed_in_pieces(input, [&](std::string_view piece) {
    for (const std::string& request : framer.feed(piece)) take(request);
    if (const auto request = piece.size() % 3 == 0 ? framer.pause() : std::nullopt) take(*request);
  });
  framer.give_up();
  fuzz::require(accounted + framer.take_garbage() == input.size(), "each byte is sent or counted");
}

void find_replies(std::string_view input) {
  if (input.size() < 6) return;
  const std::string request = modbus::frame_of(input[0], input.substr(1, 5));
  // A fuzzer would not hit upon a right CRC.
  const std::string received =
      modbus::frame_of(input[0], input.substr(6, 250)) + std::string(input);
  for (const bool is_silent : {false, true}) {
    const auto check = input.size() % 2 ? modbus::SizeCheck::strict : modbus::SizeCheck::lenient;
    const modbus::ReplyPlace place = modbus::find_reply(request, received, is_silent, check);
    if (place.size == 0) continue;
    const std::string reply = received.substr(place.start, place.size);
    fuzz::require(modbus::is_frame(reply) && reply[0] == request[0], "a reply is the unit's");
    fuzz::require((reply[1] & 0x7F) == (request[1] & 0x7F), "and the function's");
    fuzz::require(
        modbus::is_frame(reply.substr(0, place.size - modbus::doubtful_zeros(request, reply))),
        "it is a frame without its doubtful zeros too");
  }
  cut_requests(Framing(), received);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input = fuzz::as_text(data, size);
  cut_requests(Framing(), input);
  cut_requests({{"\r", "++"}, {}}, input);
  find_replies(input);
  return 0;
}
