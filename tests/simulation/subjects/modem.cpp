// A modem on which calls, streams and a mirror ask, read messages and send them.
#include <algorithm>
#include <list>

#include "tests/simulation/rules.hpp"
#include "tests/simulation/subjects/at_modem.hpp"
#include "tests/simulation/subjects/raw_program.hpp"
#include "tests/simulation/subjects/subjects.hpp"

namespace hwd::sim {
namespace {

constexpr const char* modem_mirror = "/proc/self/cwd/modem-mirror";

/// One run of one program: a connection, or an opening of the mirror.
using Run = std::pair<std::string, int>;

/// What a program writes for one question: a command, and for an SMS the pieces of its text.
struct Script {
  int number = 0;
  std::deque<std::string> pieces;
};

/// It writes the next piece of its script at each prompt.
class Texter final : public RawProgram {
 public:
  using RawProgram::RawProgram;

  std::function<void(int answered)> on_reply;
  std::string heard;
  int awaited = 0;

  Run run() const { return {name(), attachment()}; }
  void play(Script script) {
    awaited = script.number;
    pieces_ = std::move(script.pieces);
    const bool sends_ahead = world.random.percent(25);
    do send_piece();
    while (sends_ahead && !pieces_.empty());
  }

 private:
  void send_piece() {
    if (pieces_.empty()) return;
    const std::string piece = std::move(pieces_.front());
    pieces_.pop_front();
    trace("{} writes {}", name(), Json(piece).dump());
    send(piece);
  }

  void take(std::string_view bytes) override {
    trace("{} reads {}", name(), Json(bytes).dump());
    for (const char byte : bytes) {
      heard += byte;
      if (heard.ends_with("\n> ")) send_piece();
      if (byte != '>') continue;
      const std::size_t tail = std::min<std::size_t>(heard.size(), 5);
      for (const int number : numbers_after('<', heard.substr(heard.size() - tail))) {
        if (number == awaited) awaited = 0;
        on_reply(number);
      }
    }
  }

  void forget() override {
    heard.clear();
    pieces_.clear();
    awaited = 0;
  }

  std::deque<std::string> pieces_;
};

class ModemSubject final : public Subject {
 public:
  explicit ModemSubject(Site& site) : site_(site) {
    modem_.on_message = std::bind_front(&ModemSubject::judge_message, this);
    modem_.on_code = std::bind_front(&ModemSubject::expect_code, this);
    for (const Client& user : site.users) {
      if (world.random.percent(40)) texters_.emplace_back("", user.user());
    }
    if (has_mirror_) texters_.emplace_back(modem_mirror, 0);
    for (Texter& texter : texters_) {
      texter.on_reply = [this, &texter](int answered) {
        rules::a_reply_is_its_askers(texter.name(), texter.awaited, answered,
                                     askers_.at(answered - 1) == texter.run() || is_untellable());
      };
    }
  }

  std::vector<std::string> devices() const override { return {"modem"}; }

  std::string config() const override {
    return fmt::format(
        "[serial.modem]\n{}{}baud = {}\nguard_ms = {}\n{}"
        "framing = {{ protocol = 'at', timeout_ms = {}, unsolicited = ['+NEWS:'] }}\n",
        modem_.cable.config(), site_.rights("modem"), baud_, in_ms(guard_),
        has_mirror_ ? fmt::format("pty = '{}'\n", modem_mirror) : "",
        in_ms(timeout_ + extra_timeout_));
  }

  void act() override {
    if (world.random.percent(20)) return modem_.announce();
    if (!texters_.empty() && world.random.percent(50)) return use(world.random.among(texters_));
    Client& user = site_.any_user();
    if (user.unanswered() > 0) return;
    // This connects it, so that its run is known.
    user.call("serial.open", on_modem());
    Script script = draw_script({user.name(), user.connection()}, true);
    if (world.random.percent(75)) return transact(user, std::move(script), false);
    for (const std::string& piece : script.pieces)
      user.call("serial.write", on_modem({{"text", piece}}));
  }

  void suffer(Fault fault) override {
    switch (fault) {
      case Fault::disconnection:
        if (!texters_.empty()) world.random.among(texters_).leave();
        return;
      case Fault::locks: {
        Client& user = site_.any_user();
        return user.call("serial.open", on_modem({{"exclusive", world.random.percent(50)}}));
      }
      case Fault::loans:
        return site_.admin.call(world.random.one_of({"serial.suspend", "serial.resume"}),
                                on_modem());
      case Fault::reload:
        if (world.random.percent(50)) return void(baud_ = baud_ == 9600 ? 19200 : 9600);
        extra_timeout_ = extra_timeout_ == 0ms ? 10ms : 0ms;
        return;
      case Fault::unplugging:
        has_lost_input_ |= modem_.is_busy() || world.now - modem_.last_active() < 1ms;
        return modem_.cable.unplug_for(world.random.between(1ms, 2 * timeout_));
      case Fault::failing_drivers:
        return modem_.cable.fail_calls(world.random.between(1, 3));
      default:
        return;
    }
  }

  void daemon_ended(bool /*has_crashed*/) override {
    if (site_.has_systemd()) return;
    later(0ms, [this] { was_forgotten_ |= modem_.is_busy() || modem_.prompting_for() > 0; });
  }

  void heal() override {
    modem_.cable.heal();
    for (Texter& texter : texters_) texter.leave();
    for (Client& user : site_.users) user.call("serial.close", on_modem());
    site_.admin.call("serial.resume", on_modem());
    healed_at_ = world.now;
    watch_for_calm();
  }

  bool is_calm() const override { return !calm_timer_.pending(); }

  void demand_service() override {
    rules::the_modem_is_not_left_at_a_prompt(modem_.prompting_for(), was_forgotten_);
    // The manual admits that the first command after such a restart can meet a prompt.
    if (modem_.prompting_for() > 0) return;
    for (Client& user : site_.users) {
      user.call("serial.open", on_modem());
      transact(user, draw_script({user.name(), user.connection()}, false), true);
    }
  }

 private:
  static Json on_modem(Json params = Json::object()) {
    params["device"] = "modem";
    return params;
  }

  /// What a program wrote before it left still goes out, and hwd remembers a lost command. Only a
  /// long silence rules both out.
  void watch_for_calm() {
    const Instant calm_at = std::max(healed_at_, modem_.last_active()) + 12 * timeout_ + 20s;
    if (world.now < calm_at) calm_timer_.at(calm_at, [this] { watch_for_calm(); });
  }

  Script draw_script(const Run& asker, bool may_abandon) {
    askers_.push_back(asker);
    const int number = static_cast<int>(askers_.size());
    const std::string_view name = world.random.one_of({"ID", "CMGR", "CMGS", "CMGS"});
    Script script{number, {fmt::format("AT+{}={}\r", name, number)}};
    if (name != "CMGS") return script;
    for (int lines = world.random.between(0, 2); lines > 0; --lines)
      script.pieces.push_back(world.random.percent(50) ? "OK\r" : fmt::format("[{}]\r", number));
    if (!may_abandon || world.random.percent(75))
      script.pieces.push_back(fmt::format("[{}]\x1a", number));
    return script;
  }

  void use(Texter& texter) {
    if (!texter.is_attached()) return texter.attach("modem", [this, &texter] { use(texter); });
    if (texter.awaited == 0 || world.random.percent(20))
      return texter.play(draw_script(texter.run(), true));
    if (world.random.percent(20)) texter.leave();
  }

  void transact(Client& user, Script script, bool must_succeed) {
    const bool is_short = site_.has(Fault::short_timeouts) && world.random.percent(30);
    const Json params = on_modem({{"text", script.pieces.front()},
                                  {"as", "text"},
                                  {"timeout_ms", in_ms(is_short ? timeout_ / 20 : timeout_)}});
    script.pieces.pop_front();
    user.call("serial.transact", params, [=, this, &user](const Answer& answer) {
      if (must_succeed && !is_untellable())
        rules::every_client_is_served(user.name(), "the modem", answer.error);
      if (!answer.is_ok()) return;
      const std::string reply = answer.value.value("text", "");
      judge_reply(user, script.number, reply);
      if (reply.ends_with("> ") && !script.pieces.empty()) transact(user, script, must_succeed);
    });
  }

  void judge_reply(const Client& user, int asked, const std::string& reply) {
    rules::a_reply_holds_no_unsolicited_code(asked, reply.find('{') != reply.npos, is_untellable());
    if (reply.ends_with("> ")) return;
    const std::vector<int> numbers = numbers_after('<', reply);
    const int answered = numbers.empty() ? 0 : numbers.back();
    // A program that writes into its own open prompt goes on with that message.
    const bool is_own_message = answered > 0 && reply.find("+CMGS:") != reply.npos &&
                                askers_.at(answered - 1) == askers_.at(asked - 1);
    rules::a_reply_is_its_askers(user.name(), asked, answered, is_own_message || is_untellable());
  }

  void judge_message(int message, const std::string& text) {
    for (const char opening : {'[', '='}) {
      for (const int number : numbers_after(opening, text)) {
        rules::an_sms_holds_only_its_writers_bytes(
            message, number, askers_.at(number - 1) == askers_.at(message - 1), was_forgotten_);
      }
    }
  }

  void expect_code(int code) {
    if (!stays_open_) return;
    for (Texter& texter : texters_) {
      if (!texter.is_attached() || world.now - texter.attached_at() < reaction_time()) continue;
      later(reaction_time(), [&texter, code, run = texter.run()] {
        if (!texter.is_attached() || texter.run() != run) return;
        rules::an_unsolicited_code_reaches_everyone(
            texter.name(), code, std::ranges::count(numbers_after('{', texter.heard), code) == 1);
      });
    }
  }

  /// Whether hwd has missed a part of what the modem said, beyond one whole reply.
  bool is_untellable() const {
    return was_forgotten_ || has_lost_input_ || modem_.has_spoken_in_vain();
  }

  Site& site_;
  const Duration timeout_ = world.random.one_of({200ms, 500ms, 2000ms});
  const Duration guard_ = world.random.one_of({0ms, 100ms, 300ms});
  const bool has_mirror_ = world.random.percent(20);
  const bool stays_open_ =
      std::ranges::none_of(std::array{Fault::reload, Fault::unplugging, Fault::restart,
                                      Fault::crash, Fault::loans, Fault::failing_drivers},
                           std::bind_front(&Site::has, &site_));
  int baud_ = 9600;
  Duration extra_timeout_{};
  AtModem modem_{site_, timeout_, guard_};
  std::list<Texter> texters_;
  /// Who asked each question. They count from 1.
  std::vector<Run> askers_;
  bool was_forgotten_ = false;
  bool has_lost_input_ = false;
  Instant healed_at_;
  Timer calm_timer_{outside()};
};

}  // namespace

std::unique_ptr<Subject> make_modem(Site& site) { return std::make_unique<ModemSubject>(site); }

}  // namespace hwd::sim
