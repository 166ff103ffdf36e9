#pragma once

#include <boost/asio/ip/tcp.hpp>

#include <string>
#include <string_view>

// The parsers take numbers only, so that nothing hangs on a name server. They throw
// Error(`invalid_params`). Throughout, an IPv4 address that is mapped into IPv6 counts as IPv4.
namespace hwd::bridge {

using Host = boost::asio::ip::address;
using Address = boost::asio::ip::tcp::endpoint;

/// Reads "5020", which is on loopback, "localhost:5020", "192.0.2.1:5020" or "[::1]:5020".
Address parse_address(std::string_view text);
Address address_of(const sockaddr_storage& native);
std::string text_of(const Address& address);

struct Network {
  Host base;
  unsigned short prefix = 0;

  /// Reads "192.0.2.0/24", "2001:db8::/32", or one address.
  static Network parse(std::string_view text);

  bool contains(const Host& host) const;
};

}  // namespace hwd::bridge
