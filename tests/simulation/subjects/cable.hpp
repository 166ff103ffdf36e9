#pragma once

#include <map>

#include "protocol/core/unique_fd.hpp"
#include "tests/simulation/world/world.hpp"

namespace hwd::sim {

/// A serial adapter, which the driver "cable" opens by its `path`, and the wire behind it. What is
/// sent to a port that nobody has open is lost, as on a tty.
class Cable {
 public:
  /// `on_bytes` gets what the daemon writes.
  Cable(std::string path, std::function<void(std::string_view)> on_bytes);
  Cable(const Cable&) = delete;
  Cable& operator=(const Cable&) = delete;
  ~Cable();

  /// The lines of a device's table that name it.
  std::string config() const { return fmt::format("driver = 'cable'\npath = '{}'\n", path_); }

  /// Returns whether a port was open to take them.
  bool send(std::string_view bytes);
  /// The device behind the adapter keeps its power.
  void unplug_for(Duration time);
  /// The module's next few calls fail.
  void fail_calls(int count) { failing_calls_ = count; }
  /// From now on the driver says that a byte has yet to leave.
  void never_drain() { unsent_ = 1; }
  void heal();

 private:
  friend struct CableModule;
  void plug_in();
  void read();
  void drop_far_end();

  std::string path_;
  std::function<void(std::string_view)> on_bytes_;
  bool is_plugged_in_ = false;
  int failing_calls_ = 0;
  std::uint32_t unsent_ = 0;
  UniqueFd far_end_;
  std::optional<FdWatch> watch_;
  Timer plug_timer_{outside()};
};

}  // namespace hwd::sim
