#include "bridge/tcp/borrowed_port.hpp"

#include <fmt/format.h>

namespace hwd::bridge {
namespace {

constexpr std::chrono::milliseconds pause_while_given_back{10};

/// The values that `port` has for what `change` gives.
PortSetup replaced_by(const PortSetup& change, const PortSetup& port) {
  const auto pick = [](const auto& given, const auto& value) {
    return given ? value : std::nullopt;
  };
  const LineRequest& given = change.settings;
  const LineRequest& line = port.settings;
  return {{pick(given.baud, line.baud), pick(given.data_bits, line.data_bits),
           pick(given.parity, line.parity), pick(given.stop_bits, line.stop_bits),
           pick(given.flow, line.flow)},
          pick(change.dtr, port.dtr),
          pick(change.rts, port.rts),
          pick(change.in_break, port.in_break)};
}

// A port reports the rate that its divisor gives, which hwd accepts to within 2%.
bool is_as_wished(const PortSetup& port, PortSetup wish) {
  const std::int64_t baud = port.settings.baud.value_or(0);
  if (auto& wished = wish.settings.baud; wished && std::abs(*wished - baud) * 50 <= *wished) {
    wished.reset();
  }
  return port.with(wish) == port;
}

}  // namespace

BorrowedPort::BorrowedPort(Loop& loop, const PortClient& port, Borrowers& borrowers, bool read_only)
    : port_(port), borrowers_(borrowers), read_only_(read_only), timer_(loop) {}

BorrowedPort::~BorrowedPort() {
  if (is_borrower()) borrowers_.erase(port_.device());
}

bool BorrowedPort::is_borrower() const {
  const auto borrower = borrowers_.find(port_.device());
  return borrower != borrowers_.end() && borrower->second == this;
}

void BorrowedPort::change(const PortSetup& wish, Verdict verdict) {
  wish_ = wish;
  verdict_ = std::move(verdict);
  timer_.soon([this] { begin(); });
}

void BorrowedPort::resume(Verdict verdict) {
  // A restart resets the settings, but may leave the lines as this client had them.
  locked_ = false;
  actual_.in_break = false;
  forget_settings();
  change(granted_, std::move(verdict));
}

void BorrowedPort::begin() {
  if (!wish_.empty() && !read_only_) {
    const BorrowedPort* const borrower = borrowers_.emplace(port_.device(), this).first->second;
    // A program that closes the port and opens it again must not be refused by its own last
    // connection.
    if (borrower->leaving_ && !borrower->awaits_port_)
      return timer_.after(pause_while_given_back, [this] { begin(); });
  }
  locked_ && !wish_.empty() ? apply() : look([this] { decide(); });
}

void BorrowedPort::look(Callback next) {
  port_.ask(api::GetPortStatus(), [this, next = std::move(next)](const Error* error, auto status) {
    if (leaving_) return;
    if (error) return conclude(error);
    actual_.settings = status.settings;
    has_lines_ = status.lines.has_value();
    if (has_lines_) actual_ = actual_.with({.dtr = status.lines->dtr, .rts = status.lines->rts});
    next();
  });
}

void BorrowedPort::decide() {
  if (!has_lines_) actual_ = actual_.with({.dtr = wish_.dtr, .rts = wish_.rts});
  const bool needs_lock_back = !locked_ && !touched_.empty();
  if (is_as_wished(actual_, wish_) && !needs_lock_back) return conclude(nullptr);
  if (is_borrower()) return lock();
  const Error refusal(errors::busy, read_only_ ? "this entry is read_only"
                                               : "another client has the port's settings");
  conclude(&refusal);
}

void BorrowedPort::lock() {
  port_.ask(api::OpenPort{{.exclusive = true}}, [this](const Error* error, const auto&) {
    if (leaving_) return;
    if (error) return conclude(error);
    locked_ = true;
    // The values to put back are read only now, since nobody else can change them any more.
    look([this] { apply(); });
  });
}

void BorrowedPort::apply() {
  PortSetup change = wish_;
  if (!has_lines_) change.dtr = change.rts = std::nullopt;
  if (actual_.settings.with(change.settings) == actual_.settings) change.settings = {};
  const PortSetup touched_before = touched_;
  touched_ = replaced_by(change, actual_).with(touched_);

  send(change, [=, this](const Error* error) {
    if (leaving_) return;
    // After `unsupported` or `invalid_params`, nothing has changed.
    const bool is_unsupported = error && error->name() == errors::unsupported;
    if (is_unsupported || (error && error->name() == errors::invalid_params)) {
      touched_ = touched_before;
    }
    if (touched_.empty()) {
      locked_ = false;
      port_.ask(api::OpenPort{{.exclusive = false}}, [](const Error*, const auto&) {});
    }
    // pyserial cannot open a port that refuses RTS, as one in RS-485 mode does.
    const bool is_granted = !error || (is_unsupported && change.settings == LineRequest());
    if (is_granted) actual_ = actual_.with(wish_);
    if (is_granted && error) wish_ = {};
    conclude(is_granted ? nullptr : error);
  });
}

void BorrowedPort::conclude(const Error* refusal) {
  if (!refusal) granted_ = granted_.with(wish_);
  std::exchange(verdict_, nullptr)(refusal);
}

void BorrowedPort::send(const PortSetup& setup, const Verdict& verdict) {
  struct Progress {
    int awaited = 0;
    std::optional<Error> failure;
  };
  const auto progress = std::make_shared<Progress>();
  const auto ask = [&](const auto& params) {
    ++progress->awaited;
    port_.ask(params, [progress, verdict](const Error* error, const auto&) {
      if (error && !progress->failure) progress->failure = *error;
      if (--progress->awaited == 0) verdict(progress->failure ? &*progress->failure : nullptr);
    });
  };
  if (setup.in_break == false) ask(api::SendBreak{.on = false});
  if (setup.settings != LineRequest()) ask(api::ConfigurePort{setup.settings});
  if (setup.dtr || setup.rts) ask(api::ControlPort{setup.dtr, setup.rts});
  if (setup.in_break == true) ask(api::SendBreak{.on = true});
  if (progress->awaited == 0) verdict(nullptr);
}

void BorrowedPort::give_back(Verdict verdict) {
  leaving_ = true;
  timer_.cancel();
  send(touched_, [this, verdict = std::move(verdict)](const Error* error) {
    if (error && error->name() == errors::offline) return await_port(verdict);
    if (!error || error->name() != errors::timeout) return verdict(error);
    // Flow control holds the client's last bytes, and would hold the port with them.
    port_.ask(api::FlushPort{.output = true}, [this, verdict](const Error*, const auto&) {
      send(touched_, [this, verdict](const Error* failure) {
        failure && failure->name() == errors::offline ? await_port(verdict) : verdict(failure);
      });
    });
  });
}

void BorrowedPort::await_port(const Verdict& verdict) {
  awaits_port_ = true;
  verdict_ = verdict;
  // A port that is being closed for a reload also says `offline`, and may announce nothing more.
  timer_.after(std::chrono::seconds(10), [this] { port_changed(); });
}

void BorrowedPort::port_changed() {
  if (std::exchange(awaits_port_, false)) give_back(std::exchange(verdict_, nullptr));
}

}  // namespace hwd::bridge
