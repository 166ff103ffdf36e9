#pragma once

#include <bitset>
#include <deque>
#include <memory>
#include <set>

#include "tests/simulation/client.hpp"

namespace hwd::daemon {
class Daemon;
}

namespace hwd::sim {

/// What may go wrong. A seed switches on only a few, so that rare pairs meet.
enum class Fault {
  cancel,
  disconnection,
  revocation,
  lost_rights,
  locks,
  loans,
  reload,
  unplugging,
  restart,
  crash,
  short_timeouts,
  late_replies,
  split_replies,
  noise,
  missing_replies,
  failing_drivers,
  failing_disk,
};
inline constexpr std::string_view fault_names[] = {
    "cancel",          "disconnection", "revocation",    "lost_rights", "locks",
    "loans",           "reload",        "unplugging",    "restart",     "crash",
    "short_timeouts",  "late_replies",  "split_replies", "noise",       "missing_replies",
    "failing_drivers", "failing_disk"};
using Faults = std::bitset<std::size(fault_names)>;

/// A part of the board: its hardware, its tables in the config, what its users do, and the record
/// from which the rules judge it. Its constructor draws all that is fixed for a schedule.
class Subject {
 public:
  virtual ~Subject() = default;

  /// The names of its devices.
  virtual std::vector<std::string> devices() const = 0;
  /// Its tables. Site::rights() belongs in each device's.
  virtual std::string config() const = 0;
  /// One thing that a user does, or that happens at the hardware on a healthy day.
  virtual void act() = 0;
  /// For `reload` it changes its config, which the site then reloads. `unplugging`,
  /// `failing_drivers`, `locks` and `loans` are its own to begin and to end. It also hears of a
  /// `disconnection`, and of a `revocation` that is about to be sent.
  virtual void suffer(Fault fault) = 0;

  /// A daemon has been started, and has not yet opened its devices.
  virtual void daemon_started() {}
  /// It has been told to stop.
  virtual void daemon_stopping() {}
  virtual void daemon_ended(bool /*has_crashed*/) {}
  /// Whenever nothing is left to do at this instant.
  virtual void check() {}

  /// The faults have stopped: the hardware is mended, and stays so.
  virtual void heal() = 0;
  /// Whether what the faults left behind has passed. The site waits for that, but not for ever.
  virtual bool is_calm() const { return true; }
  /// Makes the last calls, each of which must succeed.
  virtual void demand_service() = 0;
  /// Whether it has seen all that those calls should bring.
  virtual bool is_served() const { return true; }
  /// Every client has left, and the daemon still runs.
  virtual void conclude() {}
};

/// One daemon after another, its config, and the programs that use it.
class Site {
 public:
  Site(Faults faults, bool has_systemd);
  ~Site();

  bool has(Fault fault) const { return faults_[static_cast<std::size_t>(fault)]; }
  bool has_systemd() const { return has_systemd_; }
  /// Whether a daemon runs and has not been told to stop.
  bool is_up() const { return daemon_ && !is_stopping_; }
  void stop_faults();

  /// Ordinary users' programs, which all subjects share.
  std::deque<Client> users;
  /// Root's program. No fault but the daemon's end disconnects it.
  Client admin{"admin", 0};
  Client& any_user() { return world.random.among(users); }

  /// The line of a device's table that says who may write to it.
  std::string rights(const std::string& device) const;
  bool is_barred(const std::string& device, uid_t user) const {
    return barred_.contains({device, user});
  }
  /// Takes the right to write from a user, or gives it back, with the next reload.
  void toggle_right(const std::string& device, uid_t user);

  std::vector<std::unique_ptr<Subject>> subjects;
  /// Called when the daemon says that a reload is done, with the number that reload() gave it.
  std::vector<std::function<void(int)>> on_reloaded;

  void start();
  /// Writes the config, and returns how many have been written. The next daemon, or the next
  /// reload that begins, has this one or a later one.
  int reload();
  int config_number() const { return config_number_; }
  /// The daemon is known to have this config, or a later one.
  int applied_config() const { return applied_config_; }
  /// As on SIGTERM. The next daemon starts a while after this one has ended.
  void restart();
  /// As on SIGKILL.
  void crash();

  /// run_until() with the subjects' checks.
  bool run(Duration limit, const std::function<bool()>& is_done = {});

 private:
  void write_config();
  void end_daemon(bool has_crashed);

  Faults faults_;
  bool has_systemd_;
  std::set<std::pair<std::string, uid_t>> barred_;
  int config_number_ = 0;
  int applied_config_ = 0;
  std::optional<Loop> loop_;
  std::unique_ptr<daemon::Daemon> daemon_;
  bool is_stopping_ = false;
  Timer start_timer_{outside()};
};

/// The longest that the daemon may take over a few steps between its loop and its threads.
inline Duration reaction_time() { return 5ms + 12 * world.worker_delay; }

}  // namespace hwd::sim
