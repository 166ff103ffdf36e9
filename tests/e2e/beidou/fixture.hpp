#pragma once

#include <mutex>
#include <thread>

#include "hal/beidou/codecs.hpp"
#include "hal/beidou/simulator.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/pty.hpp"
#include "tests/support/wait.hpp"
#include "tests/support/wire.hpp"

// Terminals at the far end of a pty. In every test the device is called "bd".
namespace hwd::test {

using namespace hwd::beidou;
using namespace std::chrono_literals;

inline constexpr Address own_address = 1234567;

/// A config for the simulator module, or for the tty module on `pty`; `more` holds further keys.
std::string sim_config(const std::string& more = "");
std::string pty_config(const Pty& pty, const std::string& more = "");

/// A client of the device, subscribed to all its events.
class Caller : public Wire {
 public:
  explicit Caller(const Daemon& daemon, const std::optional<Identity>& identity = {});

  /// Calls `beidou.<verb>`; `params` is JSON text.
  Json ask(const std::string& verb, const std::string& params = "{}");
  Error refused(const std::string& verb, const std::string& params = "{}");
  int start(const std::string& verb, const std::string& params = "{}");
  /// Sends `text` to address 7, and returns its id. `more` holds further members.
  std::int64_t queue(const std::string& text, const std::string& more = "");

  /// The outbox entry, or the status, once it is in `state`.
  Json await_message(std::int64_t id, const std::string& state);
  Json await_status(const std::string& state);
};

/// A terminal whose every frame the test writes itself.
class ScriptedTerminal {
 public:
  explicit ScriptedTerminal(Protocol protocol = Protocol::v40, const std::string& link = {})
      : pty(link), protocol_(protocol) {}

  /// Answers the card query.
  void introduce(std::chrono::seconds interval = 0s, std::uint32_t level = 3);
  void say(const Meaning& meaning) const { pty.send(encode({protocol_, own_address, meaning})); }
  /// Reports this power level for every beam.
  void report_beams(int level) const { say(to_signal(std::vector<Beam>(6, {1, level}))); }
  /// The next command of this kind; others are skipped.
  template <class Command>
  Command expect() {
    const auto deadline = std::chrono::steady_clock::now() + patience;
    while (std::chrono::steady_clock::now() < deadline) {
      const Packet packet = next();
      const auto* const command = std::get_if<Command>(&packet.meaning);
      if (command && packet.protocol == protocol_) return *command;
    }
    throw std::runtime_error("the expected command never came");
  }

  Pty pty;
  /// The latest frame from the host.
  std::string last_frame;
  /// How many messages the host has handed over, skipped ones included.
  int transmissions = 0;

 private:
  Packet next();

  Protocol protocol_;
  Framer framer_;
};

/// A Simulator that outlives the daemon, and records what goes on the air.
class LastingTerminal {
 public:
  explicit LastingTerminal(const Simulator::Settings& settings);

  std::vector<std::string> transmitted() const;

  Pty pty;

 private:
  void play(const std::stop_token& stop);

  Simulator simulator_;
  mutable std::mutex mutex_;
  std::vector<std::string> transmitted_;
  std::jthread thread_;
};

}  // namespace hwd::test
