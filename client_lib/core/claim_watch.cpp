#include "client_lib/core/claim_watch.hpp"

namespace hwd::detail {
namespace {

std::string new_claim_tag() {
  static std::atomic<unsigned long> last = 0;
  return "shared-" + std::to_string(++last);
}

struct GrantedClaim {
  std::uint64_t claim = 0;

  void fields(FieldList& f) { f.required("claim", claim, "The new claim's id."); }
};

}  // namespace

ClaimWatch::ClaimWatch(const Session& session, const std::string& device,
                       std::string_view claim_method, std::string_view release_method, int priority)
    : Watch(session, device, Notice::Kind::claim_lost),
      claim_method_(claim_method),
      release_method_(release_method),
      priority_(priority),
      tag_(may_share() ? new_claim_tag() : "") {}

void ClaimWatch::acquire(Session& session, Json params, Deadline deadline) {
  params_ = std::move(params);
  auto connection = connect(session, deadline);
  hear_revocations(*connection, device(), deadline);
  note_id(connection->call(claim_method_, request(params_), deadline));
  start(session, std::move(connection));
}

void ClaimWatch::update(Writable params, Deadline deadline, bool must_not_be_late) {
  Json wanted = json_tree(params);
  const std::lock_guard lock(gate_);
  catch_up();
  if (!active()) throw ended_error();
  try {
    if (const auto held = connection()) {
      if (must_not_be_late) require_answer(*held, claim_method_, deadline);
      note_id(held->call(claim_method_, request(wanted), deadline));
    }
  } catch (const Error& error) {
    // The daemon may yet grant it, under an id that nobody would know.
    if (error.name() == errors::timeout && !tag_.empty()) claim_again(params_);
    if (!restores() || error.name() != errors::disconnected) throw;
  }
  params_ = std::move(wanted);
}

JsonText ClaimWatch::request(Json params) const {
  params["device"] = device();
  if (!tag_.empty()) params["tag"] = tag_;
  return {dump_json(params)};
}

// Ids grow, and the reply to a posted claim may be handled after that to a later call.
void ClaimWatch::note_id(const std::string& result) {
  const std::uint64_t id = from_json<GrantedClaim>(result).claim;
  former_id_ = std::min(id_, id);
  id_ = std::max(id_, id);
}

std::optional<Share> ClaimWatch::share() const {
  return Share{device(), least_subscription(device()).events, false, release_method_, tag_};
}

void ClaimWatch::restore() {
  // A new daemon gives out ids from 1 again.
  id_ = former_id_ = 0;
  post(least_subscription(device()), [](const auto&) {}, [](const Error&) {});
  Json params = params_;
  params.update(rules_.when_restored);
  claim_again(params);
}

void ClaimWatch::claim_again(const Json& params) {
  post(claim_method_, request(params), [this](const std::string& result) {
    note_id(result);
    restored();
  });
}

void ClaimWatch::on_event(const std::string& name, const std::string& params) {
  if (name != api::revoked.name) return;
  const auto ended = from_json<api::EndedHold>(params);
  if (!tag_.empty() && ended.claim && ended.claim != id_ && ended.claim != former_id_) return;
  const bool is_own_way = ended.reason == api::Ending::revoked && !rules_.when_revoked.empty();
  is_own_way ? lose(rules_.when_revoked) : lose_as_told(params);
}

void ClaimWatch::let_go(Connection& held, Deadline deadline) {
  held.call(release_method_, request(Json::object()), deadline);
}

}  // namespace hwd::detail
