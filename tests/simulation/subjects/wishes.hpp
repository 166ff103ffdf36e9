#pragma once

#include <deque>

#include "tests/simulation/site.hpp"

namespace hwd::sim {

inline constexpr Instant never = Instant::max();

/// A base value, a claim or a pulse, and what its maker can know of its life.
struct Wish {
  static constexpr int base = -1;

  int value = 0;
  bool blinks = false;
  int priority = base;
  std::optional<Duration> duration;
  std::string tag;
  std::string key;
  /// The device that the call named, which may be a group.
  std::string through;

  const Client* client = nullptr;
  int connection = 0;
  std::size_t number = 0;
  Instant asked_at;
  /// By this time the daemon has carried out the call, if it ever does.
  Instant done_by = never;
  bool is_granted = false;
  /// It may have ended from the first of these times, and has ended by the second.
  Instant doubted_at = never;
  Instant ended_at = never;
  /// Only the end of its connection ended it, so a daemon's end at that time may keep it.
  bool is_cut = false;
  bool is_inherited = false;

  bool is_claim() const { return priority != base; }
  bool is_done() const { return done_by <= world.now; }
  bool precedes(const Wish& other) const;
  /// Draws the terms of a claim, and returns them as parameters.
  Json draw_claim();
};

/// All that programs have asked of one output or LED. It follows the manual's account of claims,
/// and shares no code with the daemon's. Where a program cannot know the order of two things, it
/// allows both.
class Wishes {
 public:
  using Filter = std::function<bool(const Wish&)>;

  Wishes(Site& site, std::string device);
  Wishes(const Wishes&) = delete;
  Wishes& operator=(const Wishes&) = delete;

  /// `client` is about to make the call. Pass its answer to note_answer().
  Wish& add(const Client& client, Wish wish);
  void note_answer(Wish& wish, const Answer& answer);
  /// `client` is about to make a call that ends the claims which match. The result takes its
  /// answer.
  Client::OnAnswer expect_end(const Client& client, const Filter& matches);
  Client::OnAnswer expect_release(const Client& client, const std::string& group = {});
  void revoke();

  void doubt(const Filter& matches);
  void end(const Filter& matches, Instant when);
  /// Any base value that was ever set may be the one that counts now.
  void revive_bases();

  /// `are_claims_kept`: whether the manual says that they pass to the next daemon.
  void daemon_ended(bool are_claims_kept);
  void daemon_started();

  /// The wishes that can have been the strongest at some time from `since` on.
  std::vector<const Wish*> contenders(Instant since);
  /// Whether it may be that no wish at all counted, at some time from `since` on.
  bool may_be_empty(Instant since) const;
  const std::deque<Wish>& all() const { return wishes_; }

  /// Waits until the timed claims of the clients that have left are over, and judges what is left.
  void expect_no_claims(const std::string& get_method);

 private:
  Wish stamped(const Client& client, Wish wish) const;
  void note_disconnection(const Client& client);
  void note_rights(int config);

  Site& site_;
  std::string device_;
  const bool rights_change_ = site_.has(Fault::lost_rights);
  const bool admin_interferes_ = rights_change_ || site_.has(Fault::revocation);
  std::deque<Wish> wishes_;
  Instant revived_at_;
};

}  // namespace hwd::sim
