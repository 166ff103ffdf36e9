#pragma once

#include <chrono>
#include <vector>

#include "bridge/tcp/address.hpp"
#include "runtime/section.hpp"

namespace hwd::bridge {

enum class Protocol { raw, rfc2217, modbus };

/// What a client gets. If any of it changes, the clients are dismissed.
struct Offer {
  std::string name;
  std::string device;
  Address listen;
  Protocol protocol = Protocol::raw;
  bool read_only = false;
  /// How long a Modbus client waits for a unit's reply. If it is empty, hwd's own time counts.
  std::optional<std::chrono::milliseconds> timeout;
  /// How long a client may acknowledge nothing before it is dropped.
  std::chrono::seconds dead_after{60};

  bool operator==(const Offer&) const = default;
};

/// One `[tcp.NAME]`.
struct TcpConfig {
  Offer offer;
  /// This can be empty only on loopback, and then admits everybody.
  std::vector<Network> allow;
  std::size_t max_clients = 32;

  bool allows(const Host& host) const;
};

/// Throws Error(`invalid_config`) with file, line and cause.
std::vector<TcpConfig> read_tcp_configs(Section& root);

}  // namespace hwd::bridge
