// One schedule: first users act while faults strike, and then the faults stop and all must recover.
#include "tests/simulation/schedule.hpp"

#include <algorithm>

#include "tests/simulation/rules.hpp"
#include "tests/simulation/subjects/subjects.hpp"

namespace hwd::sim {
namespace {

constexpr auto time_to_recover = 2h;

Faults draw_faults() {
  Faults faults;
  const int percent = world.random.one_of({10, 20, 35, 60});
  for (std::size_t i = 0; i < faults.size(); ++i) faults[i] = world.random.percent(percent);
  return faults;
}

void draw_subjects(Site& site, const std::string& only) {
  while (site.subjects.empty()) {
    for (const SubjectKind& kind : subject_kinds) {
      if (only.empty() ? world.random.percent(kind.percent) : kind.name == only)
        site.subjects.push_back(kind.make(site));
    }
  }
}

void strike(Site& site, Fault fault) {
  Subject& subject = *world.random.among(site.subjects);
  const std::vector<std::string> devices = subject.devices();
  const std::string& device = world.random.among(devices);
  switch (fault) {
    case Fault::cancel:
      return site.any_user().cancel_one();
    case Fault::disconnection:
      site.any_user().disconnect();
      return subject.suffer(fault);
    case Fault::revocation:
      subject.suffer(fault);
      return site.admin.call("hwd.revoke", {{"device", device}});
    case Fault::lost_rights:
      site.toggle_right(device, site.any_user().user());
      return static_cast<void>(site.reload());
    case Fault::reload:
      subject.suffer(fault);
      return static_cast<void>(site.reload());
    case Fault::restart:
      return site.restart();
    case Fault::crash:
      return site.crash();
    case Fault::failing_disk:
      world.disk_is_full = !world.disk_is_full;
      return trace("the disk {}", world.disk_is_full ? "is full" : "has room again");
    default:
      return subject.suffer(fault);
  }
}

void act_under_faults(Site& site) {
  std::vector<Fault> faults;
  for (std::size_t i = 0; i < std::size(fault_names); ++i) {
    if (!site.has(static_cast<Fault>(i))) continue;
    faults.push_back(static_cast<Fault>(i));
    trace("fault: {}", fault_names[i]);
  }
  const int fault_percent = faults.empty() ? 0 : world.random.one_of({10, 25, 40});
  const Duration longest_pause = world.random.one_of({30ms, 150ms, 600ms});
  for (int left = world.random.between(15, 50); left > 0 && !world.broken_rule; --left) {
    if (world.random.percent(fault_percent)) {
      strike(site, world.random.among(faults));
    } else {
      world.random.among(site.subjects)->act();
    }
    // Some things happen at one instant, and some within the daemon's reaction to the last.
    const Duration pause = world.random.one_of<Duration>({0ms, 1ms, longest_pause, longest_pause});
    if (pause > 0ms) site.run(world.random.between(0ms, pause));
  }
}

void await_answers(Site& site) {
  const auto waits = [](const Client& client) { return client.unanswered() > 0; };
  site.run(time_to_recover,
           [&] { return !waits(site.admin) && std::ranges::none_of(site.users, waits); });
  const auto judge = [&](const Client& client) {
    rules::every_call_is_answered(client.name(), waits(client) ? client.awaited_method() : "");
  };
  judge(site.admin);
  std::ranges::for_each(site.users, judge);
}

/// Returns the answer's result, or null.
Json ask_as_admin(Site& site, const std::string& method) {
  const auto result = std::make_shared<Json>();
  site.admin.call(method, {}, [result](const Answer& answer) {
    if (answer.is_ok()) *result = answer.value;
  });
  await_answers(site);
  return *result;
}

void await_devices(Site& site) {
  const auto is_online = [](const Json& device) { return device["online"] == true; };
  for (const Instant limit = world.now + time_to_recover; !world.broken_rule; site.run(3s)) {
    Json listed = ask_as_admin(site, "hwd.devices");
    if (!listed.is_null() && std::ranges::all_of(listed["devices"], is_online)) return;
    rules::all_recovers(world.now < limit, listed.dump());
  }
}

void recover(Site& site) {
  trace("the faults stop");
  site.stop_faults();
  for (const auto& subject : site.subjects) subject->heal();
  rules::all_recovers(site.run(time_to_recover, [&] { return site.is_up(); }), "no daemon runs");
  await_answers(site);
  await_devices(site);
  const auto all = [&site](bool (Subject::*holds)() const) {
    return site.run(time_to_recover, [&] { return std::ranges::all_of(site.subjects, holds); });
  };
  rules::all_recovers(all(&Subject::is_calm), "a device does not calm down");

  trace("service is demanded");
  for (const auto& subject : site.subjects) subject->demand_service();
  await_answers(site);
  rules::all_recovers(all(&Subject::is_served), "a program is not served");
}

void leave(Site& site) {
  for (Client& user : site.users) user.disconnect();
  site.run(reaction_time());
  for (const auto& subject : site.subjects) subject->conclude();
  await_answers(site);
  Json stats = ask_as_admin(site, "hwd.stats");
  for (const Json& user : stats["users"])
    rules::no_hold_is_left_over(user["uid"] == 0 ? "" : "the account " + user.dump());
}

}  // namespace

std::optional<std::string> run_schedule(std::uint64_t seed, const Narrowing& narrowing,
                                        bool is_traced) {
  reset_world(seed, is_traced);
  world.worker_delay = world.random.one_of<Duration>({100us, 100us, 2ms, 20ms});
  const Faults drawn = draw_faults();
  Site site(narrowing.faults.value_or(drawn), world.random.percent(60));
  trace("seed {}, {} systemd", seed, site.has_systemd() ? "under" : "without");
  draw_subjects(site, narrowing.subject);
  site.start();
  site.run(world.random.between(0ms, 10 * reaction_time()));
  for (const auto phase : {act_under_faults, recover, leave}) {
    if (!world.broken_rule) phase(site);
  }
  return world.broken_rule;
}

}  // namespace hwd::sim
