#include "bridge/tcp/address.hpp"

#include <arpa/inet.h>
#include <fmt/format.h>

#include <hwd/error.hpp>

#include <algorithm>
#include <cstring>

#include "protocol/core/text.hpp"

namespace hwd::bridge {
namespace {

constexpr Host loopback{false, {127, 0, 0, 1}};

Host host_of(const in_addr& address) {
  Host host;
  std::memcpy(host.bytes.data(), &address, sizeof address);
  return host;
}

Host host_of(const in6_addr& address) {
  if (IN6_IS_ADDR_V4MAPPED(&address)) return host_of(in_addr{address.s6_addr32[3]});
  Host host{true};
  std::memcpy(host.bytes.data(), &address, sizeof address);
  return host;
}

std::optional<Host> parse_host(std::string_view text) {
  const std::string terminated(text);
  if (in_addr v4{}; inet_pton(AF_INET, terminated.c_str(), &v4) == 1) return host_of(v4);
  if (in6_addr v6{}; inet_pton(AF_INET6, terminated.c_str(), &v6) == 1) return host_of(v6);
  return std::nullopt;
}

Host masked(Host host, unsigned prefix) {
  for (std::uint8_t& byte : host.bytes) {
    const unsigned kept = std::min(prefix, 8U);
    byte &= 0xFF00 >> kept;
    prefix -= kept;
  }
  return host;
}

}  // namespace

bool Host::is_loopback() const {
  return is_v6 ? *this == host_of(in6addr_loopback) : bytes[0] == loopback.bytes[0];
}

std::string Host::text() const {
  char text[INET6_ADDRSTRLEN];
  return inet_ntop(is_v6 ? AF_INET6 : AF_INET, bytes.data(), text, sizeof text);
}

Address Address::parse(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  const auto port = parse_decimal(text.substr(colon + 1));
  const std::string_view name = colon == text.npos ? "localhost" : text.substr(0, colon);
  std::optional<Host> host;
  if (name == "localhost") {
    host = loopback;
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

Address Address::of(const sockaddr_storage& native) {
  if (native.ss_family == AF_INET6) {
    sockaddr_in6 v6{};
    std::memcpy(&v6, &native, sizeof v6);
    return {host_of(v6.sin6_addr), ntohs(v6.sin6_port)};
  }
  sockaddr_in v4{};
  std::memcpy(&v4, &native, sizeof v4);
  return {host_of(v4.sin_addr), ntohs(v4.sin_port)};
}

sockaddr_storage Address::native() const {
  sockaddr_storage native{};
  if (host.is_v6) {
    sockaddr_in6 v6{AF_INET6, htons(port)};
    std::memcpy(&v6.sin6_addr, host.bytes.data(), sizeof v6.sin6_addr);
    std::memcpy(&native, &v6, sizeof v6);
  } else {
    sockaddr_in v4{AF_INET, htons(port)};
    std::memcpy(&v4.sin_addr, host.bytes.data(), sizeof v4.sin_addr);
    std::memcpy(&native, &v4, sizeof v4);
  }
  return native;
}

std::string Address::text() const {
  return host.is_v6 ? fmt::format("[{}]:{}", host.text(), port)
                    : fmt::format("{}:{}", host.text(), port);
}

Network Network::parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const auto host = parse_host(text.substr(0, slash));
  const std::int64_t bits = host && host->is_v6 ? 128 : 32;
  const auto prefix = slash == text.npos ? bits : parse_decimal(text.substr(slash + 1));
  if (!host || !prefix || *prefix < 0 || *prefix > bits) {
    throw Error(errors::invalid_params,
                fmt::format(R"('{}' is neither an address nor a network such as "192.0.2.0/24")",
                            excerpt(text)));
  }
  const Network network{masked(*host, *prefix), static_cast<unsigned>(*prefix)};
  if (network.base != *host) {
    throw Error(errors::invalid_params,
                fmt::format(R"('{}' is ambiguous: write "{}" for the host, or "{}/{}" for its )"
                            "network",
                            text, host->text(), network.base.text(), *prefix));
  }
  return network;
}

bool Network::contains(const Host& host) const { return masked(host, prefix) == base; }

}  // namespace hwd::bridge
