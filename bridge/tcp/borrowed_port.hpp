#pragma once

#include <map>

#include "bridge/codec/com_port.hpp"
#include "bridge/tcp/port_client.hpp"
#include "bridge/tcp/socket.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::bridge {

/// The settings and lines of a port, as one RFC 2217 client may change them.
///
/// Of a port's clients, the first to set anything is its borrower, and only the borrower changes
/// it. Its first real change takes hwd's lock, so that nobody else writes at its baud rate. A
/// client that wants the port as it is keeps nobody out.
class BorrowedPort {
 public:
  /// By device.
  using Borrowers = std::map<std::string, const BorrowedPort*>;
  /// `refusal` is null if the port is as asked.
  using Verdict = std::function<void(const Error* refusal)>;

  BorrowedPort(Loop& loop, const PortClient& port, Borrowers& borrowers, bool read_only);
  BorrowedPort(const BorrowedPort&) = delete;
  BorrowedPort& operator=(const BorrowedPort&) = delete;
  ~BorrowedPort();

  /// Only one change may be under way. `verdict` never runs inside this call. An empty change only
  /// brings actual() up to date. A line or a break that the port does not have counts as set.
  void change(const PortSetup& wish, Verdict verdict);
  const PortSetup& actual() const { return actual_; }

  /// On a new connection to hwd, asks again for all that was granted.
  void resume(Verdict verdict);
  /// A reload has given the port new settings, which are its own from now on.
  void forget_settings() { touched_.settings = {}; }
  /// Puts back what was changed. If the port is absent, it keeps the lock and waits for the port's
  /// return. A change under way gets no verdict.
  void give_back(Verdict verdict);
  /// Call it when the port comes or goes, or when the lock or the connection ends.
  void port_changed();

 private:
  /// Brings `actual_` up to date, and goes on unless that fails.
  void look(Callback next);
  void begin();
  void decide();
  void lock();
  void apply();
  void conclude(const Error* refusal);
  void send(const PortSetup& setup, const Verdict& verdict);
  void await_port(const Verdict& verdict);
  bool is_borrower() const;

  const PortClient& port_;
  Borrowers& borrowers_;
  const bool read_only_;
  Timer timer_;

  PortSetup wish_;
  Verdict verdict_;
  PortSetup actual_{.dtr = true, .rts = true, .in_break = false};
  PortSetup granted_;
  /// The port's own values of all that may have been changed.
  PortSetup touched_;
  bool has_lines_ = false;
  bool locked_ = false;
  bool leaving_ = false;
  /// give_back() found the port absent, and its verdict waits in `verdict_`.
  bool awaits_port_ = false;
};

}  // namespace hwd::bridge
