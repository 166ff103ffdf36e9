// The commands that hold a port for another program.
#include <cstdlib>

#include "cli/core/child.hpp"
#include "cli/serial/io.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::cli {
namespace {

/// The suspension of the port NAME. It has a channel, because hwd tells only the connection that
/// holds a suspension when something else ends it.
class Loan {
 public:
  explicit Loan(Invocation& in)
      : client_(in.client()), name_(in.text("NAME")), channel_(client_.channel()) {
    const api::OpenPort share{{.token = api::inherited_token(name_)}};
    if (!share.token.empty()) ask(share);
    // Any subscription makes a connection hear `hwd.revoked`.
    const api::Subscribe<> any{{name_, {std::string(api::device_state.name)}}};
    channel_.call(any.info.name, json_text(any), {});
    channel_.on_event([this](const Event& event) {
      if (event.name != api::revoked.name) return;
      const auto ended = from_json<api::EndedHold>(event.json);
      if (ended.what == api::HoldSort::suspension) lose(std::string(in_words(ended.reason)));
    });
    path_ = ask(api::SuspendPort()).path;
    channel_.on_disconnect([this](const Error& error) { lose(error.what()); });
  }

  const std::string& path() const { return path_; }

  /// Gives the port back, and returns whether the loan had lasted until then.
  bool end() {
    try {
      // Any news of its end comes before this reply. The port may be lent to another by now.
      if (!is_lost_) ask(api::GetInfo());
      if (is_lost_) return false;
      const api::DeviceState state = ask(api::ResumePort());
      // A board that was flashed often takes a moment to come back, and hwd goes on trying.
      if (!state.online) warn(name_ + " is offline: " + state.reason);
    } catch (const Error& error) {
      if (!is_lost_) warn(error.what());
    }
    return !is_lost_;
  }

 private:
  template <class Method>
  typename Method::Result ask(const Method& params) {
    std::optional<CallResult> reply;
    const std::string text = Method::info.is_on_device()
                                 ? json_text(api::OnDevice<const Method>{name_, params})
                                 : json_text(params);
    channel_.call(Method::info.name, text, [&reply](const CallResult& result) { reply = result; });
    while (!reply) client_.dispatch(forever);
    return from_json<typename Method::Result>(reply->json());
  }

  void lose(const std::string& why) {
    if (std::exchange(is_lost_, true)) return;
    warn("the loan of '" + name_ + "' ended before the command did: " + why);
  }

  const Client& client_;
  const std::string name_;
  std::string path_;
  bool is_lost_ = false;
  Channel channel_;
};

}  // namespace

Json call_port(Invocation& in, std::string_view method, const Json& params,
               std::chrono::milliseconds wait) {
  Json share = named_device(in);
  share["token"] = api::inherited_token(in.text("NAME"));
  if (share["token"] != "") in.call<api::OpenPort>(share);
  return in.call(method, params, wait);
}

int serial_lock(Invocation& in) {
  const Serial port = in.client().serial(in.text("NAME"));
  const Lock lock = port.lock_within(in.duration("--wait").value_or(forever));
  const char* const others = std::getenv("HWD_LOCK");
  setenv("HWD_LOCK",
         ((others && *others ? others + std::string(" ") : "") + port.lock_token()).c_str(), 1);
  const int status = run_child(in.raw_words("--"), in.client());
  if (lock.active()) return status;
  warn("the lock on '" + port.name() + "' ended before the command did");
  return status == 0 ? exit_failed : status;
}

int serial_lend(Invocation& in) {
  Loan loan(in);
  if (loan.path().empty()) {
    throw std::runtime_error("'" + in.text("NAME") +
                             "' has no device that another program could open");
  }
  setenv("HWD_PORT", loan.path().c_str(), 1);
  const int status = run_child(in.raw_words("--"), in.client());
  return loan.end() || status != 0 ? status : exit_failed;
}

}  // namespace hwd::cli
