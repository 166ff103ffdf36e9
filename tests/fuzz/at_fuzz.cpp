// Any bytes, as the talk with a modem. A zero byte changes the direction, and hwd speaks first.
#include "daemon/serial/at_dialogue.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace hwd;
using namespace hwd::daemon;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  std::string_view input = fuzz::as_text(data, size);
  AtDialogue dialogue;
  Clock::time_point now;
  std::string said;
  std::string sorted;
  std::int64_t unanswered = 0;
  const auto receive = [&](std::string_view bytes) {
    said += bytes;
    for (const AtPiece& piece : dialogue.receive(bytes, now, {"+X"})) {
      sorted += piece.bytes;
      if (piece.meaning == AtPiece::Meaning::final) --unanswered;
      fuzz::require(unanswered >= 0, "no command has two results");
    }
  };
  for (bool is_outgoing = true; !input.empty(); is_outgoing = !is_outgoing) {
    const std::string_view part = input.substr(0, input.find('\0'));
    input.remove_prefix(std::min(input.size(), part.size() + 1));
    now += std::chrono::milliseconds(part.size() % 4 * 100);
    if (!is_outgoing) {
      fuzz::feed_in_pieces(part, receive);
    } else if (part.empty() && dialogue.may_be_at_prompt()) {
      dialogue.escape(false);
    } else {
      unanswered += dialogue.send(part, now);
    }
    fuzz::require(!dialogue.wants_text() || unanswered > 0, "text is for a command");
  }
  fuzz::require(said.starts_with(sorted), "every byte comes out once, in order");
  fuzz::require(said.size() - sorted.size() <= 2 * AtDialogue::longest_line, "little is held back");
  const std::string kept = json_text(dialogue);
  fuzz::require(json_text(from_json<AtDialogue>(kept, Reading::strict)) == kept,
                "the next daemon reads what this one wrote");
  return 0;
}
