#include "tests/e2e/beidou/fixture.hpp"

#include <fmt/format.h>
#include <poll.h>

namespace hwd::test {
namespace {

Json on_device(const std::string& params) {
  Json parsed = parse_json(params);
  parsed["device"] = "bd";
  return parsed;
}

}  // namespace

std::string sim_config(const std::string& more) {
  return "[beidou.bd]\ndriver = 'sim'\nservice_interval_s = 0\nmargin_ms = 0\ndelay_ms = 0\n" +
         more;
}

std::string pty_config(const Pty& pty, const std::string& more) {
  return fmt::format("[daemon]\nsocket_mode = '0666'\n[beidou.bd]\npath = '{}'\nmargin_ms = 0\n{}",
                     pty.path(), more);
}

Caller::Caller(const Daemon& daemon, const std::optional<Identity>& identity)
    : Wire(daemon, identity) {
  call("hwd.subscribe", on_device("{}"));
}

int Caller::start(const std::string& verb, const std::string& params) {
  return send("beidou." + verb, on_device(params));
}

Json Caller::ask(const std::string& verb, const std::string& params) {
  return result(start(verb, params));
}

Error Caller::refused(const std::string& verb, const std::string& params) {
  return refusal("beidou." + verb, on_device(params));
}

std::int64_t Caller::queue(const std::string& text, const std::string& more) {
  return ask("send", fmt::format(R"({{"to":7,"text":"{}"{}{}}})", text, more.empty() ? "" : ",",
                                 more))["id"];
}

Json Caller::await_message(std::int64_t id, const std::string& state) {
  Json entry;
  const bool reached = eventually([&] {
    entry = ask("outbox", fmt::format(R"({{"after":{},"limit":1}})", id - 1))["messages"].at(0);
    return entry["state"] == state;
  });
  if (!reached) throw std::runtime_error("never " + state + ": " + dump_json(entry));
  return entry;
}

Json Caller::await_status(const std::string& state) {
  Json status;
  const bool reached = eventually([&] { return (status = ask("status"))["state"] == state; });
  if (!reached) throw std::runtime_error("never " + state + ": " + dump_json(status));
  return status;
}

void ScriptedTerminal::introduce(std::chrono::seconds interval, std::uint32_t level) {
  expect<ReadCard>();
  say(Card{own_address, protocol_, interval, level});
}

Packet ScriptedTerminal::next() {
  while (true) {
    if (const auto frame = framer_.next()) {
      last_frame = frame->bytes;
      Packet packet = decode(*frame);
      if (std::holds_alternative<Transmit>(packet.meaning)) ++transmissions;
      return packet;
    }
    framer_.feed(read_some(pty.master()));
  }
}

LastingTerminal::LastingTerminal(const Simulator::Settings& settings)
    : simulator_(settings, std::chrono::steady_clock::now(), std::chrono::system_clock::now()) {
  simulator_.on_transmit = [this](const Transmit& message) {
    const std::lock_guard lock(mutex_);
    transmitted_.push_back(message.payload.bytes);
  };
  thread_ = std::jthread([this](const std::stop_token& stop) { play(stop); });
}

std::vector<std::string> LastingTerminal::transmitted() const {
  const std::lock_guard lock(mutex_);
  return transmitted_;
}

void LastingTerminal::play(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    pollfd input{pty.master(), POLLIN, 0};
    char bytes[4096];
    const ssize_t size = ::poll(&input, 1, 20) > 0 ? ::read(pty.master(), bytes, sizeof bytes) : 0;
    const auto now = std::chrono::steady_clock::now();
    if (size > 0) simulator_.receive({bytes, static_cast<std::size_t>(size)}, now);
    pty.send(simulator_.output(now));
  }
}

}  // namespace hwd::test
