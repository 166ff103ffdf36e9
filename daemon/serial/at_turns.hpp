#pragma once

#include "daemon/serial/framing.hpp"

namespace hwd::daemon {

/// Decides who may write to a modem, for a Transmitter. It does no I/O.
///
/// A command's reply stays owed through a prompt and its text, and through a call. For that long
/// the program that gave the command has the *floor*: its turns go on, and nobody else's. If it
/// leaves, fails or stays silent, hwd takes the modem back to its commands with turns of its own.
class AtTurns {
 public:
  /// Both must outlive it.
  AtTurns(const LineRules& rules, OwedReplies& owed) : rules_(rules), owed_(owed) {}

  /// Sorts the modem's output, which the caller then hands to take() piece by piece.
  std::vector<AtPiece> sort(std::string_view bytes, Clock::time_point now);
  /// Tells OwedReplies of a piece that is not unsolicited. If no turn collects it, it goes to the
  /// program that has the floor.
  void take(const AtPiece& piece, bool is_collected, Clock::time_point now);

  /// The program that has the floor, or null.
  const Speaker* floor() const;
  /// Whether the turn is for the text or the call that is open.
  bool goes_on(const Turn& turn) const;
  /// Why the turn must not go out now, if it must not.
  std::optional<Error> refusal(const Turn& turn) const;
  /// Call it as the turn's first byte goes out. It sets what ends the turn's reply.
  Asking send(Turn& turn, Clock::time_point now);

  /// Takes the floor from the last command's writer, now or when the modem offers it.
  void dismiss();
  /// A call has no time-out while its program is there.
  void keep_call_alive(Clock::time_point now);
  /// The turn that leads the modem out of a prompt or a call, if one is due. Ask only when no turn
  /// goes on. With `is_unwanted`, the floor is not to be kept for its writer.
  std::optional<Turn> way_out(bool is_unwanted, Clock::time_point now);
  /// The silence that such a turn needs before it.
  Clock::duration silence_before_way_out() const;

 private:
  const AtDialogue& dialogue() const { return std::as_const(owed_).dialogue(); }
  Turn own_turn(std::string bytes);
  Asking send_own(const Turn& turn, Clock::time_point now);
  Asking asking_for(std::uint32_t replies, Expectation expected) const;

  const LineRules& rules_;
  OwedReplies& owed_;
  /// The writer of the last command, until it is dismissed.
  std::shared_ptr<Speaker> speaker_;
  /// The modem has offered it the floor since that command.
  bool has_had_floor_ = false;
};

}  // namespace hwd::daemon
