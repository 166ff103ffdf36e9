#include "bridge/tcp/address.hpp"

#include <fmt/format.h>

#include <boost/asio/ip/network_v4.hpp>
#include <boost/asio/ip/network_v6.hpp>
#include <hwd/error.hpp>

#include <cstring>

#include "protocol/core/text.hpp"

namespace hwd::bridge {
namespace {

namespace ip = boost::asio::ip;

/// Takes an IPv4 address out of its IPv6 mapping, and drops the scope of an IPv6 one.
Host plain(const Host& host) {
  if (host.is_v4()) return host;
  if (host.to_v6().is_v4_mapped()) return ip::make_address_v4(ip::v4_mapped, host.to_v6());
  return ip::address_v6(host.to_v6().to_bytes());
}

std::optional<Host> parse_host(std::string_view text) {
  boost::system::error_code error;
  const Host host = ip::make_address(text, error);
  // A scope such as "%eth0" would not be honoured, so it is refused.
  if (error || text.find('%') != text.npos) return std::nullopt;
  return plain(host);
}

Host masked(const Host& host, unsigned short prefix) {
  if (host.is_v4()) return ip::network_v4(host.to_v4(), prefix).network();
  return ip::network_v6(host.to_v6(), prefix).network();
}

}  // namespace

Address parse_address(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  const auto port = parse_decimal(text.substr(colon + 1));
  const std::string_view name = colon == text.npos ? "localhost" : text.substr(0, colon);
  std::optional<Host> host;
  if (name == "localhost") {
    host = ip::address_v4::loopback();
  } else if (name.starts_with('[') && name.ends_with(']')) {
    host = parse_host(name.substr(1, name.size() - 2));
  } else if (name.find(':') == name.npos) {
    host = parse_host(name);
  }
  if (!host || !port || *port < 0 || *port > 65535) {
    throw Error(errors::invalid_params,
                fmt::format(R"('{}' is no place to listen: give a port up to 65535, or an address )"
                            R"(and a port such as "0.0.0.0:5020" or "[::1]:5020")",
                            excerpt(text)));
  }
  return {*host, static_cast<std::uint16_t>(*port)};
}

Address address_of(const sockaddr_storage& native) {
  Address address;
  std::memcpy(address.data(), &native, address.capacity());
  return {plain(address.address()), address.port()};
}

std::string text_of(const Address& address) {
  const std::string host = address.address().to_string();
  return fmt::format("{}:{}", address.address().is_v6() ? '[' + host + ']' : host, address.port());
}

Network Network::parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const auto host = parse_host(text.substr(0, slash));
  const std::int64_t bits = host && host->is_v6() ? 128 : 32;
  const auto prefix = slash == text.npos ? bits : parse_decimal(text.substr(slash + 1));
  if (!host || !prefix || *prefix < 0 || *prefix > bits) {
    throw Error(errors::invalid_params,
                fmt::format(R"('{}' is neither an address nor a network such as "192.0.2.0/24")",
                            excerpt(text)));
  }
  const Network network{masked(*host, *prefix), static_cast<unsigned short>(*prefix)};
  if (network.base != *host) {
    throw Error(errors::invalid_params,
                fmt::format(R"('{}' is ambiguous: write "{}" for the host, or "{}/{}" for its )"
                            "network",
                            text, host->to_string(), network.base.to_string(), *prefix));
  }
  return network;
}

bool Network::contains(const Host& host) const {
  return host.is_v4() == base.is_v4() && masked(host, prefix) == base;
}

}  // namespace hwd::bridge
