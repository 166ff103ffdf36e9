#include "daemon/led/led_device.hpp"

#include <algorithm>

#include "daemon/led/single_led.hpp"

namespace hwd::daemon {
namespace {

/// Calls `done` when all copies of the result have been called, with the first error.
Done when_all(std::size_t count, Done done) {
  if (count == 1 || !done) return done;
  struct Progress {
    std::size_t left;
    Done done;
    std::optional<Error> error;
  };
  return [progress =
              std::make_shared<Progress>(Progress{count, std::move(done)})](const Error* error) {
    if (error && !progress->error) progress->error = *error;
    if (--progress->left == 0) progress->done(progress->error ? &*progress->error : nullptr);
  };
}

const ColoredState& common_state(const std::vector<SingleLed*>& leds,
                                 const Waveform& (LedArbiter::*which)() const) {
  static const ColoredState mixed(LedState{LedState::Mode::mixed});
  const ColoredState& first = (leds.front()->arbiter().*which)().state;
  const auto agrees = [&](const SingleLed* led) {
    return (led->arbiter().*which)().state == first;
  };
  return std::all_of(leds.begin() + 1, leds.end(), agrees) ? first : mixed;
}

std::size_t memory_of(const ColoredState& state) {
  constexpr std::size_t map_node = 64;
  return state.steps.size() * sizeof(PatternStep) + state.step_colors.size() * map_node;
}

std::size_t memory_of(const api::LedView& view) {
  std::size_t bytes = sizeof view + memory_of(view.state) + memory_of(view.base);
  for (const api::ListedClaim& claim : view.claims) bytes += sizeof claim + memory_of(claim.state);
  return bytes;
}

}  // namespace

void LedDevice::dispatch(const UntypedCall& call) {
  // While an LED still reads its state file, a request to it would be overwritten.
  for (const SingleLed* led : leds_) {
    if (!led->has_state()) throw led->offline_error();
  }
  route(*this, api::LedMethodList(), call);
}

void LedDevice::handle(const Call<api::GetLed>& call) const {
  api::LedReport report{.device = name()};
  describe(report);
  call.reply.send(report);
}

void LedDevice::handle(const Call<api::SetLed>& call) {
  const Waveform waveform = waveform_of(call.params.state);
  if (std::ranges::none_of(leds_, &SingleLed::online)) throw offline_error();
  bool changed = false;
  auto result = std::make_shared<api::SetLed::Result>();
  for (SingleLed* led : leds_) {
    changed |= led->set_base(waveform);
    result->overridden |= !led->arbiter().claims().empty();
  }
  show(changed, call.reply, std::move(result));
}

void LedDevice::handle(const Call<api::ClaimLed>& call) {
  const Waveform waveform = waveform_of(call.params.state);
  LedClaim claim{ClaimTerms::granted(*this, *call.reply, call.params.terms, waveform.start),
                 waveform};
  claim.group = group_;
  for (SingleLed* led : leds_) led->claims().require_room_for(claim);
  auto result = std::make_shared<api::ClaimLed::Result>();
  result->claim = claim.id;
  ClaimIds displaced;
  for (SingleLed* led : leds_) {
    led->claims().add(claim, displaced);
    result->overridden |= led->arbiter().claims().front().id != claim.id;
  }
  end_claims(context().holds, *this, displaced, Ending::released);
  show(true, call.reply, std::move(result));
}

void LedDevice::handle(const Call<api::ReleaseLed>& call) {
  std::vector<const ClaimTerms*> claims;
  for (const LedClaim* claim : all_claims()) {
    if (group_.empty() || claim->group == group_) claims.push_back(claim);
  }
  const ClaimIds meant = claims_meant(*this, *call.reply, call.params, claims);
  end_claims(context().holds, *this, meant, Ending::released, call.client());
  show(!meant.empty(), call.reply, std::make_shared<api::LedReport>());
}

template <class Result>
void LedDevice::show(bool changed, const Reply<Result>& reply, std::shared_ptr<Result> result) {
  result->device = name();
  describe(*result);
  reply->charge(memory_of(*result));
  Done done = [reply, result = std::move(result)](const Error* error) { reply(error, *result); };
  if (group_.empty()) return leds_.front()->refresh(std::move(done));
  const Done each = when_all(leds_.size(), std::move(done));
  for (SingleLed* led : leds_) led->refresh(each);
  if (changed) announce();
}

void LedDevice::announce() {
  if (!has_subscribers(api::led_changed.name)) return;
  api::LedView view;
  describe(view);
  emit(api::led_changed, view);
}

Waveform LedDevice::waveform_of(const ColoredState& state) const {
  for (const SingleLed* led : leds_) require_showable(state, led->driver_config());
  return {with_steps(state, leds_.front()->patterns()), Clock::now(), !group_.empty()};
}

std::vector<const LedClaim*> LedDevice::all_claims() const {
  std::vector<const LedClaim*> claims;
  for (const SingleLed* led : leds_) {
    for (const LedClaim& claim : led->arbiter().claims()) claims.push_back(&claim);
  }
  std::ranges::sort(claims, [](const LedClaim* a, const LedClaim* b) { return a->outranks(*b); });
  claims.erase(std::ranges::unique(claims, {}, &LedClaim::id).begin(), claims.end());
  return claims;
}

void LedDevice::describe(api::LedView& view) const {
  view.state = common_state(leds_, &LedArbiter::shown);
  view.online = online();
  view.base = common_state(leds_, &LedArbiter::base);
  for (const LedClaim* claim : all_claims())
    view.claims.push_back({claim->listing(), claim->value.state, claim->group});
  if (group_.empty()) return;
  for (const SingleLed* led : leds_) view.members.push_back(led->name());
}

}  // namespace hwd::daemon
