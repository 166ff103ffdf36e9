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
  /// For a Modbus unit's reply; hwd's own if empty.
  std::optional<std::chrono::milliseconds> timeout;
  /// How long a client may acknowledge nothing before it is dropped.
  std::chrono::seconds dead_after{60};

  bool operator==(const Offer&) const = default;
};

/// One `[tcp.NAME]`.
struct TcpConfig {
  Offer offer;
  /// Empty only on loopback, where it admits all.
  std::vector<Network> allow;
  std::size_t max_clients = 32;

  bool allows(const Host& host) const;
};

/// Throws Error(`invalid_config`) with file, line and cause.
std::vector<TcpConfig> read_tcp_configs(Section& root);

}  // namespace hwd::bridge
