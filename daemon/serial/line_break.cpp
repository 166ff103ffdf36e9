#include "daemon/serial/line_break.hpp"

#include "daemon/serial/controls.hpp"

namespace hwd::daemon {

Turn LineBreak::turn_for(const Reply<Nothing>& reply, bool is_on) {
  return {.action = [=, this](const Done& done) { is_on ? begin(*reply, done) : end(done); },
          .overtakes = !is_on,
          .ended = [reply](const TurnEnd& turn) { reply(turn.error); }};
}

void LineBreak::begin(const Request& request, const Done& done) {
  if (!request.is_awaited()) return done(nullptr);
  const auto take_away = [this](Ending) {
    transmitter_.sole_writer = own_writer;
    // If the turn is cancelled, the port is being closed, and the others must not wait for it.
    transmitter_.submit({.writer = own_writer,
                         .action = std::bind_front(&LineBreak::end, this),
                         .overtakes = true,
                         .ended = [this](const TurnEnd&) { forget(); }});
  };
  transmitter_.sole_writer = request.client();
  hold_ = port_.hold({.sort = HoldSort::line_break,
                      .client = request.client(),
                      .peer = request.peer(),
                      .right = Right::write,
                      .is_revocable = true,
                      .end = take_away});
  line_.driver().run([](Instance& instance) { set_break(instance, true); },
                     [this, done](const Error* error) {
                       if (error) forget();
                       done(error);
                     });
}

void LineBreak::end(const Done& done) {
  forget();
  line_.driver().run([](Instance& instance) { set_break(instance, false); }, done);
}

void LineBreak::forget() {
  hold_ = {};
  transmitter_.sole_writer.reset();
}

}  // namespace hwd::daemon
