#pragma once

#include "bridge/tcp/address.hpp"
#include "protocol/core/unique_fd.hpp"

namespace hwd::bridge {

/// Makes a listening TCP socket. Its connections send at once. Throws std::system_error.
UniqueFd listening_socket(const Address& address);

/// Where `socket` listens, with the port that the kernel chose if 0 was asked for.
Address local_address(int socket);

}  // namespace hwd::bridge
