#pragma once

#include <string>
#include <string_view>

#include "tests/simulation/world/world.hpp"

// The manual's promises. The subjects gather the facts; only these functions judge them.
namespace hwd::sim::rules {

/// Ends the schedule unless `holds`. `promise` is the rule, and the rest says what happened.
template <class... Args>
void require(bool holds, std::string_view promise, fmt::format_string<Args...> format,
             Args&&... args) {
  if (holds || world.broken_rule) return;
  world.broken_rule =
      fmt::format("{}: {}", promise, fmt::format(format, std::forward<Args>(args)...));
  trace("BROKEN: {}", *world.broken_rule);
}

// ---- Every call gets exactly one answer (docs/protocol.md) ----

inline void every_answer_has_a_call(const std::string& client, std::string_view line,
                                    bool is_awaited) {
  require(is_awaited, "no call is answered twice", "{} got {}", client, line);
}

inline void every_call_is_answered(const std::string& client, const std::string& method) {
  require(method.empty(), "every call is answered", "{} still waits for {}", client, method);
}

inline void a_withdrawn_call_is_answered(const std::string& client, int id, bool is_answered) {
  require(is_answered, "a withdrawn call is answered first", "{} still waits for #{}", client, id);
}

/// The simulated programs make no mistakes, so these errors can only be hwd's own.
inline void a_good_call_is_understood(const std::string& method, const std::string& error,
                                      std::string_view line) {
  require(error != "internal_error" && error != "invalid_params" && error != "invalid_config" &&
              error != "no_such_method",
          "a good call is understood", "{} gave {}", method, line);
}

// ---- Every reply is its asker's (docs/bus.md) ----

/// `is_untellable`: the manual admits that hwd cannot tell these replies apart.
inline void a_reply_is_its_askers(const std::string& asker, int asked, int answered,
                                  bool is_untellable) {
  require(asked == answered || is_untellable, "every reply is its asker's",
          "{} asked question {}, and got the reply to {}", asker, asked, answered);
}

inline void the_line_is_kept_for_a_reply(int intruder, int owed) {
  require(owed == 0, "the line is kept until a reply has come or its time is over",
          "question {} went out while the reply to {} was owed", intruder, owed);
}

inline void a_request_goes_out_once(int question, int times) {
  require(times <= 1, "a request goes out once", "question {} went out {} times", question, times);
}

/// An error without `sent` says that the request never reached the wire.
inline void a_refused_request_is_not_sent(int question, const std::string& error, bool was_sent) {
  require(!was_sent, "the answer is what happened",
          "question {} failed with `{}` as if unsent, and the unit got it", question, error);
}

inline void a_timely_reply_is_no_timeout(int question, bool was_timely) {
  require(!was_timely, "the answer is what happened",
          "question {} timed out, though its whole reply came in time", question);
}

inline void a_caller_is_told_in_time(int question, Duration waited, Duration allowed) {
  require(waited <= allowed, "a caller's own time-out counts",
          "question {} timed out after {} ms, not {}", question, in_ms(waited), in_ms(allowed));
}

inline void unasked_bytes_reach_everyone(const std::string& master, int heard, int said) {
  require(heard >= said, "what comes outside a transaction reaches every mirror and stream",
          "{} heard {} of {} rings", master, heard, said);
}

inline void a_stream_sends_only_with_the_right(int question, bool has_right) {
  require(has_right, "a stream sends nothing once its right is gone", "question {} went out",
          question);
}

// ---- The daemon stays well ----

inline void nothing_is_thrown_into_the_loop(const char* what) {
  require(false, "nothing is thrown into the loop", "{}", what);
}

inline void the_daemon_comes_to_rest(bool does) {
  require(does, "the daemon comes to rest", "it spins without waiting");
}

// ---- Once the faults stop ----

inline void all_recovers(bool has, std::string_view what) {
  require(has, "once the faults stop, all recovers", "{}", what);
}

inline void every_client_is_served(const std::string& client, std::string_view what,
                                   const std::string& error) {
  require(error.empty(), "once the faults stop, every client is served", "{} got `{}` for {}",
          client, error, what);
}

/// `left` is what the daemon still has of the clients, all of whom have gone.
inline void no_hold_is_left_over(const std::string& left) {
  require(left.empty(), "no hold is left over", "{}", left);
}

}  // namespace hwd::sim::rules
