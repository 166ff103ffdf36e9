#pragma once

#include <cstddef>
#include <memory>
#include <utility>

#include "protocol/core/limits.hpp"
#include "protocol/core/rpc.hpp"

namespace hwd::daemon {

/// What all connections of one user hold together.
struct Account {
  std::size_t connections = 0;
  std::size_t bytes = 0;

  bool overdrawn() const { return bytes > limits::bytes_per_user; }
  /// Small requests pass until the account is exhausted, so that one program does not silence its
  /// user's others.
  bool exhausted() const { return bytes > 2 * limits::bytes_per_user; }
};

/// The refusal for what would make an overdrawn account grow.
inline Error overdrawn_error() {
  return limit_error(
      "too much memory is held for this user's connections; read their replies and events, or wait "
      "for their writes to go out",
      limits::bytes_per_user);
}

/// Memory counted against an account, and refunded on destruction.
class Charge {
 public:
  Charge() = default;
  Charge(std::shared_ptr<Account> account, std::size_t bytes) : account_(std::move(account)) {
    set(bytes);
  }
  Charge(Charge&& other) noexcept
      : account_(std::move(other.account_)), bytes_(std::exchange(other.bytes_, 0)) {}
  Charge& operator=(Charge&& other) noexcept {
    std::swap(account_, other.account_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Charge() { set(0); }

  std::size_t bytes() const { return bytes_; }

  void set(std::size_t bytes) {
    if (account_) account_->bytes += bytes - bytes_;
    bytes_ = bytes;
  }

 private:
  std::shared_ptr<Account> account_;
  std::size_t bytes_ = 0;
};

}  // namespace hwd::daemon
