#include "daemon/serial/availability.hpp"

#include "daemon/serial/controls.hpp"

namespace hwd::daemon {
namespace {

constexpr std::chrono::seconds time_to_drain{3};
constexpr std::chrono::milliseconds time_for_last_writes{1000};
// It is what Device::stop_limit leaves, and covers the usual time-out.
constexpr std::chrono::milliseconds time_for_last_reply{1500};

}  // namespace

PortAvailability::PortAvailability(Device& port, Context& context, Line& line,
                                   Transmitter& transmitter, Hooks hooks)
    : port_(port),
      context_(context),
      line_(line),
      transmitter_(transmitter),
      hooks_(std::move(hooks)),
      timer_(context.loop),
      drain_timer_(context.loop) {}

void PortAvailability::enter(State state) {
  state_ = state;
  if (state == State::open || state == State::opening_once) line_.open();
  if (state == State::standing_by) line_.stand_by();
}

void PortAvailability::keep_open(bool keeps_open) {
  keeps_open_ = keeps_open;
  if (state_ == State::standing_by) enter(keeps_open ? State::open : State::standing_by);
  follow_demand();
}

void PortAvailability::follow_demand() {
  if (close_) return timer_.soon([this] { close_if_done(); });
  const auto due_state = [this] {
    return keeps_open_ || hooks_.is_wanted() ? State::open : State::standing_by;
  };
  if ((state_ != State::open && state_ != State::standing_by) || due_state() == state_) return;
  timer_.soon([this, due_state] {
    if (due_state() == state_) return;
    if (state_ == State::open && line_.is_open() && transmitter_.may_be_sending())
      return transmitter_.submit({.writer = own_writer, .drain = true});
    enter(due_state());
  });
}

void PortAvailability::stop(Device::Stop how, Callback stopped) {
  state_ = State::stopping;
  stop_ = how;
  wind_down([=, this] { line_.close(how == Device::Stop::handover, stopped); });
}

void PortAvailability::wind_down(Callback close) {
  close_ = std::move(close);
  transmitter_.is_closing = true;
  drain_timer_.after(time_to_drain - time_for_last_writes, [this] {
    drain_timer_.after(time_for_last_writes, [this] { give_up_on_output(); });
    transmitter_.let_writes_pass({errors::offline, port_.name() + " is being closed"});
  });
  context_.holds.end(Ending::reloaded, {.matches = [this](const HoldRecord& hold) {
                       return hold.sort == HoldSort::line_break && hold.is_on(port_);
                     }});
  transmitter_.drop_waiting([](const Turn& turn) { return turn.is_transaction_call(); },
                            {errors::offline, port_.name() + " is being closed"});
  follow_demand();
}

void PortAvailability::close_if_done() {
  if (!close_ || !transmitter_.is_idle()) return;
  if (line_.is_open() && transmitter_.may_be_sending())
    return transmitter_.submit({.writer = own_writer, .drain = true});
  const bool is_remembered = !is_lent() && stop_ != Device::Stop::exit;
  if (is_remembered || Clock::now() >= probes_end()) return close_now();
  timer_.at(probes_end(), [this] { close_if_done(); });
}

Clock::time_point PortAvailability::probes_end() const {
  // A request that is no Modbus frame would have to wait for every unit.
  return transmitter_.owed().busy_until({.requests = {""}});
}

void PortAvailability::close_now() {
  drain_timer_.cancel();
  transmitter_.is_closing = false;
  hooks_.closing();
  std::exchange(close_, nullptr)();
}

void PortAvailability::give_up_on_output() {
  const std::string& name = port_.name();
  const std::size_t unsent = transmitter_.queued_bytes();
  const bool is_stuck =
      transmitter_.may_be_sending() && line_.is_open() && stop_ != Device::Stop::handover;
  if (unsent > 0) log::warning("{} was closed with {} bytes unsent", name, unsent);
  if (is_stuck && !transmitter_.waits_for_reply())
    log::warning("{} was closed before its output had left; the rest is discarded", name);
  transmitter_.cancel_if([](const Turn&) { return true; }, {errors::offline, name + " was closed"});
  // Otherwise the kernel would hold close() for as long as flow control holds the bytes.
  if (is_stuck) line_.driver().run(flush_kernel_output, {});
  if (!transmitter_.waits_for_reply() && Clock::now() >= probes_end()) return close_now();
  // Neither a borrower nor a daemon that starts afresh would know whose reply it is.
  if (is_lent()) return transmitter_.cut_wait_short();
  if (stop_ != Device::Stop::exit) return close_now();
  drain_timer_.after(time_for_last_reply, [this] { close_now(); });
}

void PortAvailability::lend(const Call<api::SuspendPort>& call) {
  if (is_stopping()) throw Error(errors::offline, port_.name() + " is being closed");
  if (is_lent()) {
    throw Error(errors::busy,
                fmt::format("{} cannot be lent: {}", port_.name(), port_.state().reason));
  }
  loan_ = port_.hold({.sort = HoldSort::suspension,
                      .client = call.client(),
                      .peer = call.reply->peer(),
                      .right = Right::admin,
                      .is_revocable = true,
                      .end = [this](Ending) { end_loan(); }});
  state_ = State::closing_to_lend;
  port_.set_offline("it is lent to " + call.peer().describe());
  const auto closed = [this, reply = call.reply] {
    if (is_stopping()) return;
    if (std::exchange(state_, State::lent) == State::closing_to_lend)
      return line_.driver().find_path([reply](const std::string& path) { reply.send({path}); });
    reply.fail({errors::cancelled, "the suspension ended before it had begun"});
    end_loan();
  };
  wind_down([this, closed] { line_.close(false, closed); });
}

void PortAvailability::end_loan() {
  if (state_ == State::closing_to_lend) state_ = State::closing_in_vain;
  // Only opening it tells whether it is back.
  if (state_ == State::lent) open_once();
}

void PortAvailability::open_once() {
  enter(State::opening_once);
  line_.when_tried([this] {
    if (state_ == State::opening_once) state_ = State::open;
    follow_demand();
  });
}

}  // namespace hwd::daemon
