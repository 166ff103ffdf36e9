#pragma once

#include <sys/socket.h>

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

// The readers take numbers only, so that nothing hangs on a name server. They throw
// Error(`invalid_params`).
namespace hwd::bridge {

/// An IPv4 address that is mapped into IPv6 counts as IPv4.
struct Host {
  bool is_v6 = false;
  /// IPv4 takes the first four.
  std::array<std::uint8_t, 16> bytes{};

  bool operator==(const Host&) const = default;
  bool is_loopback() const;
  bool is_any() const { return bytes == Host().bytes; }
  std::string text() const;
};

struct Address {
  Host host;
  std::uint16_t port = 0;

  /// Reads "5020", which is on loopback, "localhost:5020", "192.0.2.1:5020" or "[::1]:5020".
  static Address parse(std::string_view text);
  static Address of(const sockaddr_storage& native);

  bool operator==(const Address&) const = default;
  sockaddr_storage native() const;
  std::string text() const;
};

struct Network {
  Host base;
  unsigned prefix = 0;

  /// Reads "192.0.2.0/24", "2001:db8::/32", or one address.
  static Network parse(std::string_view text);

  bool operator==(const Network&) const = default;
  bool contains(const Host& host) const;
};

}  // namespace hwd::bridge
