#pragma once

#include <algorithm>

#include "daemon/claims/terms.hpp"

namespace hwd::daemon {

template <class Value>
struct ClaimFor : ClaimTerms {
  Value value{};
};

/// Decides which of a base value and any number of claims one output shows. No I/O, and no clock of
/// its own.
template <class Value>
class Arbiter {
 public:
  const Value& shown() const { return claims_.empty() ? base_ : claims_.front().value; }
  const Value& base() const { return base_; }
  /// The strongest claim comes first.
  const std::vector<ClaimFor<Value>>& claims() const { return claims_; }

  void set_base(const Value& value) { base_ = value; }

  /// Whether the claim's user is within its limit.
  bool has_room_for(const ClaimTerms& claim) const {
    const auto kept = std::ranges::count_if(claims_, [&claim](const ClaimTerms& held) {
      return held.peer.uid == claim.peer.uid && !claim.replaces(held);
    });
    return static_cast<std::size_t>(kept) < limits::claims_per_user;
  }

  void add(const ClaimFor<Value>& claim) {
    remove_if([&claim](const ClaimTerms& held) { return claim.replaces(held); });
    const auto weaker = std::ranges::find_if(
        claims_, [&claim](const ClaimTerms& held) { return claim.outranks(held); });
    claims_.insert(weaker, claim);
  }

  const ClaimTerms* find(std::uint64_t id) const {
    const auto found = std::ranges::find(claims_, id, &ClaimTerms::id);
    return found == claims_.end() ? nullptr : &*found;
  }

  // Each returns whether it ended any.
  bool remove_if(auto should_end) { return std::erase_if(claims_, should_end) > 0; }
  bool expire(Clock::time_point now) {
    return remove_if([now](const ClaimTerms& claim) { return claim.end && *claim.end <= now; });
  }

  /// Ends the client's claims, except timed ones.
  void client_left(ConnectionId client) {
    remove_if([client](const ClaimTerms& claim) { return claim.client == client && !claim.end; });
    for (ClaimTerms& claim : claims_) {
      if (claim.client == client) claim.client.reset();
    }
  }

  std::optional<Clock::time_point> next_expiry() const {
    std::optional<Clock::time_point> next;
    for (const ClaimTerms& claim : claims_) {
      if (claim.end && (!next || *claim.end < *next)) next = claim.end;
    }
    return next;
  }

 private:
  Value base_{};
  std::vector<ClaimFor<Value>> claims_;
};

}  // namespace hwd::daemon
