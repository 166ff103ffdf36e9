// A serial port on which calls, streams and a mirror ask Modbus units or a modem.
#include <algorithm>
#include <list>

#include "hal/modbus/values.hpp"
#include "protocol/core/bytes.hpp"
#include "tests/simulation/rules.hpp"
#include "tests/simulation/subjects/raw_master.hpp"
#include "tests/simulation/subjects/subjects.hpp"

namespace hwd::sim {
namespace {

using Form = Question::Form;

// A request and its reply on the wire, at the slowest rate that a schedule uses.
constexpr auto wire_time = 25ms;
constexpr const char* mirror_link = "/proc/self/cwd/mirror";

class BusSubject final : public Subject {
 public:
  explicit BusSubject(Site& site) : site_(site) {
    units_.on_request = [this](const Question& question) {
      check_right(question);
      silence_.after(std::max<Duration>(15s, 4 * (timeout_ + guard_)), [] {});
    };
    units_.on_silence = std::bind_front(&BusSubject::ring_during_guard, this);
    site.on_reloaded.emplace_back(std::bind_front(&BusSubject::note_rights, this));
    units_.stays_untellable = !is_framed_ && !speaks_modbus_;
    if (!is_framed_) return;
    for (const Client& user : site.users) {
      if (world.random.percent(40)) masters_.emplace_back(units_, speaks_modbus_, "", user.user());
    }
    has_mirror_ = world.random.percent(15);
    if (has_mirror_) masters_.emplace_back(units_, speaks_modbus_, mirror_link, 0);
  }

  std::vector<std::string> devices() const override { return {name_}; }

  std::string config() const override {
    std::string text =
        fmt::format("[serial.{}]\n{}{}baud = {}\nguard_ms = {}\nkeep_open = {}\n", name_,
                    units_.cable.config(), site_.rights(name_), baud_, in_ms(guard_), keeps_open_);
    if (has_mirror_) text += fmt::format("pty = '{}'\n", mirror_link);
    if (!is_framed_) return text + fmt::format("rs485 = {}\n", uses_rs485_);
    return text + fmt::format("framing = {{ {}, timeout_ms = {} }}\n",
                              speaks_modbus_ ? "protocol = 'modbus-rtu'"
                                             : R"(request_until = "\r", until = "OK\r\n")",
                              in_ms(timeout_ + extra_timeout_));
  }

  void act() override {
    if (!masters_.empty() && world.random.percent(40)) return use(world.random.among(masters_));
    Client& user = site_.any_user();
    if (user.unanswered() > 2) return;
    is_framed_&& world.random.percent(10) ? write(user) : ask(user, false);
  }

  void suffer(Fault fault) override {
    switch (fault) {
      case Fault::disconnection:
        if (!masters_.empty()) world.random.among(masters_).leave();
        return;
      case Fault::locks:
        return use_lock(site_.any_user());
      case Fault::loans:
        return site_.admin.call(world.random.one_of({"serial.suspend", "serial.resume"}),
                                on_port());
      case Fault::reload:
        return change_config();
      case Fault::unplugging:
        return units_.cable.unplug_for(world.random.between(1ms, timeout_));
      case Fault::missing_replies:
        if (speaks_modbus_ && !is_polling_) poll_dead_unit(site_.any_user());
        return;
      case Fault::failing_drivers:
        return units_.cable.fail_calls(world.random.between(1, 3));
      default:
        return;
    }
  }

  void daemon_ended(bool has_crashed) override {
    if (!site_.has_systemd()) later(0ms, [=, this] { units_.daemon_forgot(has_crashed); });
    barred_since_.clear();
  }

  void heal() override {
    units_.cable.heal();
    keeps_polling_ = false;
    silence_.after(15s, [] {});
    for (RawMaster& master : masters_) master.leave();
    for (Client& user : site_.users) user.call("serial.close", on_port());
    site_.admin.call("serial.resume", on_port());
  }

  // What a program wrote before it left still goes out, which only a long silence rules out.
  bool is_calm() const override { return units_.are_idle() && !silence_.pending(); }

  void demand_service() override {
    for (Client& user : site_.users) ask(user, true);
    for (RawMaster& master : masters_)
      master.attach(name_, [this, &master] { master.ask({draw_question(master, timeout_)}); });
  }

  bool is_served() const override {
    return std::ranges::all_of(masters_, [](const RawMaster& master) {
      return master.is_attached() && !master.is_waiting();
    });
  }

  void conclude() override {
    for (RawMaster& master : masters_) master.leave();
    site_.run(reaction_time());
    rules::the_line_is_kept_for_a_reply(units_.first_intrusion.first,
                                        units_.first_intrusion.second);
    for (const auto& [number, error] : refused_)
      rules::a_refused_request_is_not_sent(number, error, units_.question(number).times_sent > 0);
    site_.admin.call("serial.status", on_port(), [](const Answer& answer) {
      const bool is_free = !answer.value.contains("holder") && answer.value["queued_bytes"] == 0;
      rules::no_hold_is_left_over(is_free ? "" : answer.value.dump());
    });
  }

 private:
  Json on_port(Json params = Json::object()) const {
    params["device"] = name_;
    return params;
  }

  int draw_question(const void* asker, std::optional<uid_t> stream_user, Duration allowed,
                    bool only_reads = false, std::optional<unsigned> unit = {}) {
    const Form form = world.random.one_of(
        {Form::read, Form::read, Form::read, Form::read, Form::write, Form::vendor, Form::refused});
    const int number = static_cast<int>(units_.questions.size()) + 1;
    Question& question = units_.questions.emplace_back(
        Question{.number = number,
                 .form = !speaks_modbus_ ? Form::line
                         : only_reads    ? Form::read
                                         : form,
                 .unit = speaks_modbus_ && world.random.percent(20) ? 2U : 1U,
                 .allowed = allowed,
                 .stream_user = stream_user,
                 .asked_at = world.now,
                 .asker = asker});
    question.unit = unit.value_or(question.unit);
    // The manual admits that a vendor's frame which ends in 00 looks like a shorter one and noise.
    if (question.form == Form::vendor && question.reply().ends_with('\0'))
      question.form = Form::read;
    return number;
  }

  int draw_question(const RawMaster& master, Duration allowed) {
    return draw_question(&master, master.stream_user(), allowed);
  }

  void use(RawMaster& master) {
    if (!master.is_attached()) return master.attach(name_, [this, &master] { use(master); });
    const Duration patience = site_.has(Fault::short_timeouts) ? 100ms : 20 * timeout_;
    if (master.is_waiting() && world.now - master.asked_at() < patience) return;
    // Lines may be sent ahead. A program that did so does not give up on them.
    if (master.is_waiting() && sends_ahead_) return;
    std::vector<int> numbers(sends_ahead_ ? world.random.one_of({1, 3, 24}) : 1);
    for (int& number : numbers) number = draw_question(master, timeout_);
    master.ask(numbers);
  }

  /// One program asks a unit that has died, again and again, while another may read a healthy one.
  void poll_dead_unit(Client& poller) {
    is_polling_ = true;
    const Duration pause = world.random.one_of<Duration>({2 * timeout_ + guard_, 1900ms});
    Client* const other = world.random.percent(60) ? &site_.any_user() : nullptr;
    units_.kill_for(2, 16 * pause);
    for (int round = 0; round < 14; ++round) {
      later(round * pause, [this, &poller, other] {
        if (!keeps_polling_) return;
        if (other && other->unanswered() == 0) ask(*other, false, 1);
        if (poller.unanswered() < 2) ask(poller, false, 2);
      });
    }
    site_.run(world.random.percent(25) ? 14 * pause : 0ms);
  }

  void write(Client& user) {
    const Question& question = units_.question(draw_question(&user, {}, timeout_));
    user.call("serial.write",
              on_port({{"hex", to_hex(question.request())}, {"drain", world.random.percent(30)}}));
  }

  void ask(Client& user, bool must_succeed, std::optional<unsigned> unit = {}) {
    const bool is_transact = !speaks_modbus_ || (is_framed_ && world.random.percent(20));
    // Without framing hwd knows only the caller's times, so there they must cover the unit.
    const bool is_short =
        (is_framed_ || is_transact) && site_.has(Fault::short_timeouts) && world.random.percent(40);
    const Duration timeout = is_short ? timeout_ / 10 : timeout_ + extra_timeout_;
    const int number = draw_question(&user, {}, timeout_, is_transact || must_succeed, unit);
    Question& question = units_.question(number);
    question.is_probe = is_short && !is_transact && world.random.percent(40);

    Json params = on_port({{"timeout_ms", in_ms(timeout)}});
    if (question.is_probe) params["probe"] = true;
    if (!is_framed_ && is_short) params["guard_ms"] = in_ms(timeout_ + guard_);
    if (is_short && world.random.percent(30)) params["queue_timeout_ms"] = in_ms(timeout_);
    if (is_transact) {
      params.update({{"hex", to_hex(question.request())}, {"as", "hex"}});
      params.update(speaks_modbus_ ? Json{{"length", 7}} : Json{{"until", "OK\r\n"}});
    } else if (question.form == Form::vendor) {
      params.update({{"unit", question.unit}, {"hex", to_hex(modbus::pdu_in(question.request()))}});
    } else {
      params.update({{"unit", question.unit}, {"function", 3}, {"address", number}});
      if (question.form == Form::write) params.update({{"function", 6}, {"values", {1}}});
    }
    user.call(is_transact ? "serial.transact" : "serial.modbus", params,
              [=, this, &user](const Answer& answer) {
                if (must_succeed) rules::every_client_is_served(user.name(), name_, answer.error);
                judge(user, units_.question(number), answer, is_transact, timeout);
              });
  }

  void judge(const Client& user, const Question& question, const Answer& answer, bool is_transact,
             Duration timeout) {
    if (answer.error == "disconnected") return;
    if (answer.is_ok() || answer.value.contains("exception")) {
      const int answered =
          units_.answered_by(reply_in(question, answer, is_transact), question.number);
      // A caller that counts bytes takes noise for a part of its reply.
      if (answered == 0 && is_transact && (has_noise_ || is_disturbed())) return;
      return rules::a_reply_is_its_askers(
          user.name(), question.number, answered,
          question.is_untellable || (answered > 0 && units_.question(answered).is_untellable));
    }
    if (!answer.value.contains("sent")) {
      refused_.emplace_back(question.number, answer.error);
      if (answer.value.value("cause", "") == "backed_off") judge_back_off(question);
    } else if (answer.error == "timeout") {
      const Duration waited = world.now - question.arrived_at;
      rules::a_timely_reply_is_no_timeout(
          question.number, question.answered_at && !is_disturbed() &&
                               *question.answered_at - question.arrived_at < timeout - 21ms);
      if (has_late_replies_ || question.times_sent == 0) return;
      rules::a_caller_is_told_in_time(question.number, waited,
                                      timeout + longest_reply_time(question) + reaction_time());
    }
  }

  void judge_back_off(const Question& skipped) {
    std::vector<const Question*> sent;
    bool has_company = false;
    for (const Question& other : units_.questions) {
      if (other.unit == skipped.unit && other.times_sent > 0 && !other.is_probe)
        sent.push_back(&other);
      // One that never went out may have waited in the queue for long.
      const Instant last_wanted = other.times_sent > 0 ? other.arrived_at : other.asked_at + 1min;
      has_company |= other.asker != skipped.asker && last_wanted > skipped.asked_at - 3s;
    }
    std::ranges::sort(sent, std::greater(), &Question::arrived_at);
    const auto was_answered = [this](const Question* other) {
      return other->answered_at && *other->answered_at < world.now - 25ms - reaction_time() &&
             !is_disturbed() && stays_open_;
    };
    rules::only_a_silent_units_reads_are_skipped(
        skipped.number, skipped.form != Form::write && skipped.form != Form::vendor,
        std::ranges::find_if(sent, was_answered) - sent.begin());
    rules::a_program_alone_is_not_held_back(
        skipped.number, has_company || site_.has(Fault::disconnection) || !stays_open_);
    if (!sent.empty())
      rules::a_silent_unit_is_still_tried(skipped.number, world.now - sent.front()->arrived_at);
  }

  /// Whether replies may reach the port mixed with each other.
  bool is_disturbed() const { return has_late_replies_ || forgets_; }

  static Duration longest_reply_time(const Question& question) {
    return question.form == Form::vendor ? 12 * wire_time : wire_time;
  }

  /// The frame that a result stands for.
  static std::string reply_in(const Question& question, const Answer& answer, bool is_transact) {
    if (!answer.is_ok()) return modbus::frame_of(question.unit, "\x83\x02");
    const std::string bytes = from_hex(answer.value.value("hex", ""));
    if (is_transact) return bytes;
    if (question.form == Form::vendor) return modbus::frame_of(question.unit, bytes);
    if (question.form == Form::write) return question.request();
    return modbus::frame_of(
        question.unit, '\x03' + modbus::packed(3, answer.value["values"].get<modbus::Values>()));
  }

  void use_lock(Client& user) {
    const auto close_soon = [this, &user](const Answer&) {
      later(timeout_, [this, &user] { user.call("serial.close", on_port()); });
    };
    switch (world.random.between(0, 4)) {
      case 0:
        return user.call("serial.open", on_port({{"exclusive", true}}));
      case 1:
        return user.call("serial.open", on_port({{"exclusive", true}, {"wait_ms", 500}}),
                         close_soon);
      case 2:
        return user.call("serial.flush", on_port());
      case 3:
        return user.call("serial.break", on_port({{"on", true}}), close_soon);
      default:
        return user.call("serial.close", on_port());
    }
  }

  void change_config() {
    switch (world.random.between(0, 5)) {
      case 0:
        baud_ = baud_ == 9600 ? 19200 : 9600;
        return;
      case 1:
        keeps_open_ = !keeps_open_;
        return;
      case 2:
        name_ = name_ == "bus" ? "rs485" : "bus";
        return;
      default:
        extra_timeout_ = extra_timeout_ == 0ms ? 100ms : 0ms;
        uses_rs485_ = !uses_rs485_;
    }
  }

  void note_rights(int config) {
    if (config != site_.config_number()) return;
    for (const Client& user : site_.users) {
      if (site_.is_barred(name_, user.user())) barred_since_[user.user()] = {config, world.now};
    }
  }

  void check_right(const Question& question) {
    const auto barred = barred_since_.find(question.stream_user.value_or(0));
    if (barred == barred_since_.end() || barred->second.first != site_.config_number()) return;
    rules::a_stream_sends_only_with_the_right(question.number,
                                              world.now < barred->second.second + 1ms);
  }

  void ring_during_guard(const Question& question) {
    if (speaks_modbus_ || guard_ < 100ms || !stays_open_ || has_late_replies_) return;
    later(question.allowed + guard_ / 2, [this] {
      trace("the modem rings");
      units_.cable.send("\r\nRING\r\n");
      for (RawMaster& master : masters_) {
        if (!master.is_attached() || world.now - master.attached_at() < reaction_time()) continue;
        later(2 * guard_ + reaction_time(),
              [&master, attachment = master.attachment(), owed = master.rings_heard() + 1] {
                if (!master.is_attached() || master.attachment() != attachment) return;
                rules::unasked_bytes_reach_everyone(master.name(), master.rings_heard(), owed);
              });
      }
    });
  }

  Site& site_;
  const bool speaks_modbus_ = world.random.percent(65);
  const bool is_framed_ = world.random.percent(85);
  const bool sends_ahead_ = !speaks_modbus_ && world.random.percent(50);
  const Duration timeout_ = world.random.one_of({200ms, 500ms, 1000ms, 5000ms});
  const Duration guard_ = world.random.one_of({0ms, 100ms, 300ms});
  const bool has_late_replies_ = site_.has(Fault::late_replies);
  const bool has_noise_ = site_.has(Fault::noise);
  const bool forgets_ = site_.has(Fault::crash);
  const bool stays_open_ =
      std::ranges::none_of(std::array{Fault::reload, Fault::unplugging, Fault::restart,
                                      Fault::crash, Fault::loans, Fault::failing_drivers},
                           std::bind_front(&Site::has, &site_));
  std::string name_ = "bus";
  int baud_ = 9600;
  bool keeps_open_ = world.random.percent(85);
  bool uses_rs485_ = false;
  Duration extra_timeout_{};
  bool has_mirror_ = false;
  bool is_polling_ = false;
  bool keeps_polling_ = true;

  Units units_{site_, speaks_modbus_, timeout_, guard_};
  std::list<RawMaster> masters_;
  Timer silence_{outside()};
  /// The questions whose callers were told that they had not been sent.
  std::vector<std::pair<int, std::string>> refused_;
  /// For a user without the right to write: the config that says so, and since when it counts.
  std::map<uid_t, std::pair<int, Instant>> barred_since_;
};

}  // namespace

std::unique_ptr<Subject> make_bus(Site& site) { return std::make_unique<BusSubject>(site); }

}  // namespace hwd::sim
