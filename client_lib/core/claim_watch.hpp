#pragma once

#include "client_lib/core/watch.hpp"

namespace hwd::detail {

/// What is particular to the claims of one kind of device.
struct ClaimRules {
  /// More parameters, for claiming from a daemon that is back.
  Json when_restored = Json::object();
  /// What the reason `revoked` means, if not only an admin can cause it.
  std::string when_revoked;
};

/// A claim on a device of any kind. Claiming again replaces it, since it is either the one claim of
/// its connection or has a tag of its own.
class ClaimWatch : public Watch {
 public:
  /// Makes the claim, and starts. `Release` is the method that ends it.
  template <class Release, class Method>
  static std::shared_ptr<ClaimWatch> open(Session& session, const std::string& device,
                                          const Method& params, Timeout timeout,
                                          ClaimRules rules = {}) {
    auto watch = std::make_shared<ClaimWatch>(session, device, Method::info.name,
                                              Release::info.name, params.terms.priority);
    watch->rules_ = std::move(rules);
    watch->acquire(session, json_tree(params), session.deadline(timeout));
    return watch;
  }

  ClaimWatch(const Session& session, const std::string& device, std::string_view claim_method,
             std::string_view release_method, int priority);

  int priority() const { return priority_; }
  /// Claims again with these parameters. Throws ended_error() unless it is active.
  /// A change that `must_not_be_late` is sent only to a daemon that has just answered.
  void update(Writable params, Deadline deadline, bool must_not_be_late = false);
  static Error ended_error() { return {errors::cancelled, "the claim has ended; make a new one"}; }

 private:
  void acquire(Session& session, Json params, Deadline deadline);
  /// Adds the device and the tag.
  JsonText request(Json params) const;
  void note_id(const std::string& result);
  void claim_again(const Json& params);

  std::optional<Share> share() const override;
  void restore() override;
  void on_event(const std::string& name, const std::string& params) override;
  void let_go(Connection& held, Deadline deadline) override;

  const std::string claim_method_, release_method_;
  const int priority_;
  /// It is empty if the claim has a connection of its own.
  const std::string tag_;
  Json params_;
  ClaimRules rules_;
  /// The daemon's id for it, and the one before, whose revocation may have crossed an update.
  std::uint64_t id_ = 0, former_id_ = 0;
};

}  // namespace hwd::detail
