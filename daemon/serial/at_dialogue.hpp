#pragma once

#include "daemon/serial/at_syntax.hpp"
#include "protocol/core/fields.hpp"
#include "runtime/loop.hpp"

namespace hwd::daemon {

/// A run of a modem's output.
struct AtPiece {
  enum class Meaning {
    /// It is for everyone.
    unsolicited,
    /// It is a part of a reply.
    reply,
    /// It is a part of a reply, or else a code that hwd does not know.
    unknown,
    /// The modem waits for the asker's text.
    prompt,
    /// The modem has prompted or connected for a command whose time was over.
    stale_prompt,
    connect,
    /// It came after CONNECT.
    data,
    /// It ends a reply.
    final,
  };

  Meaning meaning;
  std::string bytes;
};

/// An SMS whose header has come.
struct IncomingSms {
  at::MessageHeader header;
  bool is_unsolicited = false;
  /// An empty line came before it, so one will end its text. Otherwise that has only one line.
  bool is_verbose = false;
  bool has_text = false;

  void fields(FieldList& f);
};

/// Follows both directions of the talk with a modem, and sorts what the modem says. Every byte of
/// that comes out once, in a piece. It does no I/O, and is told the time.
class AtDialogue {
 public:
  static constexpr std::size_t longest_line = 4096;

  /// Takes what is about to go out, and returns how many commands it completes.
  std::uint32_t send(std::string_view bytes, Clock::time_point now);
  /// `more_codes` begin the unsolicited lines that are in no standard.
  std::vector<AtPiece> receive(std::string_view bytes, Clock::time_point now,
                               const std::vector<std::string>& more_codes = {});
  /// Forgets the oldest commands, if more than `count` have no reply.
  void expect_at_most(std::uint32_t count);
  /// Whether a fresh one would do as well.
  bool is_at_rest() const {
    return !may_be_at_prompt_ && !is_online_ && !is_hanging_up_ && line_.empty();
  }

  /// The modem has prompted, and the text has not ended.
  bool wants_text() const { return is_in_text_ && has_prompted_; }
  /// It has said CONNECT, and the call has not ended.
  bool is_online() const { return is_online_; }
  /// It was asked to take text, and has not said that this is over.
  bool may_be_at_prompt() const { return may_be_at_prompt_; }
  bool has_stale_prompt() const { return has_stale_prompt_ && may_be_at_prompt_; }
  /// hwd has begun to end a call, and has yet to send ATH.
  bool is_hanging_up() const { return is_hanging_up_; }

  /// hwd sends an ESC of its own. With `is_asked`, a result is owed for that alone.
  void escape(bool is_asked);
  /// That ESC did not get out.
  void fail_to_escape() { may_be_at_prompt_ = true; }
  /// hwd sends `+++`, or then ATH.
  void begin_hanging_up() { is_hanging_up_ = has_sent_pluses_ = true; }
  void finish_hanging_up() { is_hanging_up_ = is_online_ = false; }

  /// What the next daemon must know.
  void fields(FieldList& f);

 private:
  using Meaning = AtPiece::Meaning;
  using Codes = std::vector<std::string>;

  void add_command(std::string command);
  void send_text(char byte);
  bool any_command(bool (*holds)(std::string_view)) const;

  void take_byte(char byte, bool is_lf_next, const Codes& more_codes);
  void take_data(char byte);
  bool take_echo_of_repeat();
  bool take_echo_of_text();
  void take_prompt();
  bool take_numeric_result();
  void take_line(const Codes& more_codes);
  bool take_message_line(std::string_view text);
  void take_result(at::Result result);
  bool is_echo(std::string_view text) const;
  void end_command();
  void emit(Meaning meaning);
  void add_piece(Meaning meaning, std::string_view bytes);

  // What has gone out.
  std::string outgoing_line_;
  std::string last_command_;
  /// The newest of those that have no reply, oldest first.
  std::vector<std::string> commands_;
  std::uint32_t unanswered_ = 0;

  // The text after a prompt.
  bool is_in_text_ = false;
  bool has_prompted_ = false;
  bool may_be_at_prompt_ = false;
  bool has_stale_prompt_ = false;
  bool is_echoing_ = false;
  /// The modem prompts once for the command, and once for each CR of the text.
  std::uint32_t prompts_owed_ = 0;
  /// Until this many results have come, a prompt may be that of a command which timed out.
  std::uint32_t results_in_doubt_ = 0;
  std::string unechoed_text_;

  // A call.
  bool is_online_ = false;
  bool has_sent_pluses_ = false;
  bool is_hanging_up_ = false;
  std::string last_data_;

  // What is coming in.
  /// An empty line goes wherever the line after it does.
  std::string blank_;
  std::string line_;
  bool is_line_unasked_ = false;
  /// The last result was a word, and this reply has had an empty line, as only such replies do.
  bool is_verbose_ = true;
  bool has_seen_blank_ = false;
  std::optional<IncomingSms> message_;
  Clock::time_point last_input_;
  std::vector<AtPiece> pieces_;
};

}  // namespace hwd::daemon
