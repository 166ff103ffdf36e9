#include "tests/simulation/client.hpp"

#include <sys/socket.h>
#include <sys/un.h>

#include <cstring>
#include <utility>

#include "tests/simulation/rules.hpp"
#include "tests/simulation/world/system.hpp"

namespace hwd::sim {

bool Client::connect() {
  UniqueFd fresh(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0));
  sockaddr_un address{AF_UNIX, {}};
  std::strcpy(address.sun_path, socket_path);
  if (::connect(fresh.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0)
    return false;
  announce_peer(user_);
  ++connection_;
  socket_ = std::move(fresh);
  watch_.emplace(outside(), socket_.get()).when_readable([this] { read(); });
  return true;
}

void Client::call(const std::string& method, const Json& params, OnAnswer on_answer) {
  if (!is_connected() && !connect()) {
    if (on_answer) on_answer({"disconnected", {}, std::make_shared<bool>()});
    return;
  }
  const int id = ++last_id_;
  const std::string text = params.is_null() ? "{}" : params.dump();
  trace("{} calls #{} {} {}", name_, id, method, text);
  calls_[id] = {method, std::move(on_answer)};
  send_bytes(fmt::format(R"({{"jsonrpc":"2.0","id":{},"method":"{}","params":{}}}{})", id, method,
                         text, '\n'));
}

void Client::send_bytes(std::string_view bytes) {
  send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
}

void Client::cancel_one() {
  if (calls_.empty()) return;
  const auto& [id, awaited] = world.random.among(calls_);
  call("hwd.cancel", {{"id", id}},
       [this, cancelled = id, was_withdrawn = awaited.was_withdrawn](const Answer& answer) {
         if (!answer.is_ok() || answer.value["cancelled"] == false) return;
         *was_withdrawn = true;
         rules::a_withdrawn_call_is_answered(name_, cancelled, !calls_.contains(cancelled));
       });
}

void Client::disconnect() {
  if (!is_connected()) return;
  trace("{} is disconnected", name_);
  watch_.reset();
  socket_.reset();
  input_.clear();
  on_bytes_ = nullptr;
  for (const auto& [id, awaited] : std::exchange(calls_, {})) {
    if (awaited.on_answer) awaited.on_answer({"disconnected", {}, awaited.was_withdrawn});
  }
  for (const Callback& callback : on_disconnect) callback();
}

void Client::become_stream(std::function<void(std::string_view)> on_bytes) {
  on_bytes_ = std::move(on_bytes);
}

void Client::read() {
  if (!is_connected()) return;
  char buffer[16 << 10];
  const ssize_t size = ::read(socket_.get(), buffer, sizeof buffer);
  if (size == 0 || (size < 0 && errno != EAGAIN)) return disconnect();
  watch_->when_readable([this] { read(); });
  if (size > 0) input_.append(buffer, size);
  for (std::size_t end = 0; !on_bytes_ && (end = input_.find('\n')) != input_.npos;) {
    const std::string line = input_.substr(0, end);
    input_.erase(0, end + 1);
    take_line(line);
  }
  if (const auto deliver = on_bytes_; deliver && !input_.empty())
    deliver(std::exchange(input_, {}));
}

void Client::take_line(std::string_view line) {
  trace("{} gets {}", name_, line);
  Json message = Json::parse(line);
  if (message.contains("method")) {
    const std::string event = message["method"];
    for (const auto& listener : on_event) listener(event, message["params"]);
    return;
  }
  auto call = calls_.extract(message["id"].is_number() ? message["id"].get<int>() : 0);
  rules::every_answer_has_a_call(name_, line, !call.empty());
  if (call.empty()) return;
  Answer answer{.was_withdrawn = call.mapped().was_withdrawn};
  if (message.contains("error")) {
    answer.value = std::move(message["error"]["data"]);
    answer.error = answer.value["name"];
  } else {
    answer.value = std::move(message["result"]);
  }
  rules::a_good_call_is_understood(call.mapped().method, answer.error, line);
  if (call.mapped().on_answer) call.mapped().on_answer(answer);
}

}  // namespace hwd::sim
