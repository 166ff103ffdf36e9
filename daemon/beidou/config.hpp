#pragma once

#include <string>
#include <vector>

#include "daemon/beidou/message_tables.hpp"
#include "daemon/beidou/monitor.hpp"
#include "daemon/beidou/power.hpp"
#include "daemon/serial/mirror_config.hpp"
#include "protocol/serial/settings.hpp"

namespace hwd::daemon {

/// One `[beidou.NAME]` table.
struct TerminalConfig {
  DriverConfig driver;
  LineRequest line;
  PowerConfig power;
  std::vector<MirrorConfig> mirrors;

  Monitor::Settings monitor;
  SendPolicy sending;
  MessageLimits message_limits;
  std::vector<std::string> vendor_commands;
  /// What a BeiDou-3 terminal wants before TCQ.
  std::string send_talker = "CC";
  /// See Framer.
  bool allow_missing_checksum = false;

  /// How far the times of protocol 4.0 are ahead of UTC.
  std::chrono::hours utc_offset{0};
  /// See EpochMerger.
  int min_year = 0;
  std::chrono::milliseconds stale_after{5000};
};

}  // namespace hwd::daemon
