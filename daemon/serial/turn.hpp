#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "daemon/server/call.hpp"
#include "protocol/serial/api.hpp"
#include "runtime/worker.hpp"

namespace hwd::daemon {

/// What ends the reply of a transaction: the first of these that is met. No I/O.
struct Expectation {
  std::vector<std::string> until;
  std::optional<std::size_t> length;
  std::optional<std::chrono::milliseconds> idle;
  std::chrono::milliseconds timeout{1000};
  /// The silence to wait for after a time-out.
  std::chrono::milliseconds guard{0};
  /// If set, the reply is the frame that answers this one, and all else is passed over.
  std::string modbus_request;
  /// Otherwise it waits out `timeout`, and that is no error.
  bool is_answered = true;

  /// The reply within `received`, if that holds all of it. Its first `searched` bytes did not.
  /// `is_silent`: `idle` has passed since the last of them.
  std::optional<std::string_view> find_reply(std::string_view received, std::size_t searched,
                                             bool is_silent) const;
};

/// How much of `bytes` goes out before the next pause, and how long that is.
std::pair<std::size_t, std::chrono::milliseconds> next_piece(std::string_view bytes,
                                                             const api::Pacing& pacing);

/// One undivided use of a port: a write, a transaction, or an action such as a change of settings.
struct Turn {
  /// A client's id, or a mirror's.
  std::uint64_t writer = 0;
  std::string bytes;
  /// What is not given here is the port's.
  api::Pacing pacing;
  /// Ends only when the bytes have left the port.
  bool drain = false;
  /// Makes it a transaction.
  std::optional<Expectation> expectation;
  /// Runs when earlier bytes have left the port, and calls its argument at its end.
  std::function<void(Done)> action;
  /// The action does not wait for those bytes.
  bool overtakes = false;
  /// Optional. `reply` is what a transaction has collected, also after an error.
  std::function<void(const Error* error, std::string_view reply)> ended;
  /// The call that it is for, if any.
  std::shared_ptr<Request> request;
  /// By which its maker knows it again.
  const void* mark = nullptr;
  Charge charge;

  /// Other turns with an expectation only keep the bus for a reply, and count as writes.
  bool is_transaction_call() const { return request && request->method().waits; }
  bool is_plain_write() const { return !expectation && !action; }
};

}  // namespace hwd::daemon
