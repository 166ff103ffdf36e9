#include "daemon/serial/at_turns.hpp"

namespace hwd::daemon {
namespace {

using namespace std::chrono_literals;

// Not every modem answers an ESC, so the wait for that is short.
constexpr std::chrono::milliseconds time_to_leave_prompt = 1s;
// A modem takes `+++` for a command only with a second of silence on either side.
constexpr std::chrono::milliseconds silence_around_pluses = 1200ms;
constexpr std::string_view pluses = "+++";
constexpr std::string_view hang_up = "ATH\r";

}  // namespace

std::vector<AtPiece> AtTurns::sort(std::string_view bytes, Clock::time_point now) {
  owed_.dialogue().expect_at_most(owed_.count());
  return owed_.dialogue().receive(bytes, now, rules_.framing->unsolicited);
}

void AtTurns::take(const AtPiece& piece, bool is_collected, Clock::time_point now) {
  using Meaning = AtPiece::Meaning;
  // Outside its time, OwedReplies gives to everyone what no result follows.
  if (piece.meaning != Meaning::data && (owed_.is_awaited() || piece.meaning == Meaning::unknown))
    owed_.receive(piece.bytes, now);
  if (piece.meaning == Meaning::prompt || piece.meaning == Meaning::connect) {
    has_had_floor_ = true;
    if (owed_.is_awaited()) owed_.forget_overdue(now);
  }
  if (!is_collected && has_had_floor_ && speaker_ && speaker_->hear) speaker_->hear(piece.bytes);
  if (piece.meaning == Meaning::stale_prompt) dismiss();
  if (piece.meaning != Meaning::final) return;
  owed_.end_reply(now);
  if (!owed_.is_awaited()) speaker_.reset();
}

const Speaker* AtTurns::floor() const {
  const bool is_open = dialogue().wants_text() || dialogue().is_online();
  return is_open && owed_.is_awaited() ? speaker_.get() : nullptr;
}

bool AtTurns::goes_on(const Turn& turn) const {
  if (!floor() || turn.speaker.get() != floor()) return false;
  // A command that was written before the prompt came was not meant as text.
  return turn.was_prompted || dialogue().is_online() || !at::starts_command(turn.bytes) ||
         !turn.bytes.ends_with('\r');
}

std::optional<Error> AtTurns::refusal(const Turn& turn) const {
  if (turn.bytes.empty() || turn.writer == own_writer || goes_on(turn)) return std::nullopt;
  if (dialogue().has_stale_prompt() || dialogue().is_online())
    return Error(errors::device_error, "the modem is still busy with an earlier command");
  // A plain write may be a part of a command, or wake the modem.
  const bool is_text = turn.expectation || turn.bytes.find(at::ctrl_z) != turn.bytes.npos ||
                       (turn.speaker && turn.speaker->has_lost_floor);
  if (!owed_.is_awaited() && (at::starts_command(turn.bytes) || !is_text)) return std::nullopt;
  return Error(errors::cancelled, "it is no AT command, and no prompt is open for it");
}

Asking AtTurns::send(Turn& turn, Clock::time_point now) {
  if (turn.bytes.empty()) return {};
  owed_.dialogue().expect_at_most(owed_.count());
  if (turn.writer == own_writer) return send_own(turn, now);

  const bool had_floor = floor() != nullptr;
  const std::uint32_t commands = owed_.dialogue().send(turn.bytes, now);
  Expectation expected = rules_.expectation_by(*rules_.framing);
  if (turn.expectation) {
    expected.timeout = std::max(expected.timeout, turn.expectation->timeout);
    expected.guard = std::max(expected.guard, turn.expectation->guard);
    if (!dialogue().is_online()) turn.expectation->end = expected.end;
  }
  if (had_floor) {
    owed_.go_on(commands, expected.timeout);
    // A mirror or a stream hears the modem all the while, and so need not wait for it.
    if (floor() && !turn.request) turn.expectation.reset();
    return {};
  }
  if (commands == 0) return {};
  speaker_ = turn.speaker;
  has_had_floor_ = false;
  if (speaker_) speaker_->has_lost_floor = false;
  return asking_for(commands, expected);
}

Asking AtTurns::asking_for(std::uint32_t replies, Expectation expected) const {
  expected.end = rules_.framing->reply_end;
  return {.debt = OwedReplies::Debt{expected, std::vector<std::string>(replies)}};
}

Asking AtTurns::send_own(const Turn& turn, Clock::time_point now) {
  AtDialogue& talk = owed_.dialogue();
  if (turn.bytes == pluses) {
    talk.begin_hanging_up();
    return {};
  }
  if (turn.bytes == hang_up) {
    talk.finish_hanging_up();
    return asking_for(talk.send(hang_up, now), rules_.expectation_by(*rules_.framing));
  }
  talk.escape(!owed_.is_awaited());
  if (owed_.is_awaited()) return {};
  return asking_for(1, {.timeout = time_to_leave_prompt, .guard = rules_.guard});
}

void AtTurns::dismiss() {
  const bool is_cut_off = dialogue().may_be_at_prompt() || dialogue().is_online();
  if (speaker_ && is_cut_off) speaker_->has_lost_floor = true;
  speaker_.reset();
}

void AtTurns::keep_call_alive(Clock::time_point now) {
  if (floor() && dialogue().is_online() && owed_.is_time_up(now)) owed_.start_clock(now);
}

std::optional<Turn> AtTurns::way_out(bool is_unwanted, Clock::time_point now) {
  if (floor() && (is_unwanted || floor()->has_left)) dismiss();
  const bool is_over = !owed_.is_awaited() || owed_.is_time_up(now);
  if (dialogue().is_hanging_up())
    return owed_.is_awaited() ? std::nullopt : std::optional(own_turn(std::string(hang_up)));
  if (dialogue().is_online())
    return floor() ? std::nullopt : std::optional(own_turn(std::string(pluses)));
  // A prompt that has not come in time may still be on its way, and outside one an ESC does
  // nothing.
  const bool is_abandoned = dialogue().has_stale_prompt() || (dialogue().wants_text() && !floor());
  if (!dialogue().may_be_at_prompt() || (!is_over && !is_abandoned)) return std::nullopt;
  dismiss();
  return own_turn({at::escape});
}

Turn AtTurns::own_turn(std::string bytes) {
  const bool is_escape = bytes.front() == at::escape;
  const bool is_answered = dialogue().wants_text() || dialogue().is_online() ||
                           (dialogue().has_stale_prompt() && owed_.count() == 1);
  const bool was_time_up = owed_.is_time_up(Clock::now());
  const auto wait = is_escape ? time_to_leave_prompt : 2 * silence_around_pluses;
  const auto ended = [=, this, is_command = bytes == hang_up](const TurnEnd& end) {
    if (end.error && is_escape) owed_.dialogue().fail_to_escape();
    if (end.error || is_command) return;
    if (is_answered) return owed_.expect_soon(wait, Clock::now());
    // Sending has started the clock anew.
    if (was_time_up) owed_.expire(Clock::now());
  };
  return {.writer = own_writer, .bytes = std::move(bytes), .drain = true, .ended = ended};
}

Clock::duration AtTurns::silence_before_way_out() const {
  return dialogue().is_online() ? silence_around_pluses : 0ms;
}

}  // namespace hwd::daemon
