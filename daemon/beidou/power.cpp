#include "daemon/beidou/power.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include "protocol/core/text.hpp"
#include "protocol/core/unique_fd.hpp"
#include "runtime/log.hpp"

namespace hwd::daemon {
namespace {

constexpr std::chrono::seconds power_retry_delay{2};
constexpr std::uint8_t powered = 255;

void set_power_line(Instance& instance, std::uint8_t level) {
  instance.check(instance.module().led->set(instance.device(), level));
}

Driver::Opening open_powered() {
  return {[](Instance& instance) { instance.host().initial_brightness = powered; },
          [](Instance& instance) { set_power_line(instance, powered); }};
}

}  // namespace

Power::Power(Context& context, PowerConfig config, Hooks hooks)
    : config_(std::move(config)),
      hooks_(std::move(hooks)),
      retry_timer_(context.loop),
      worker_(context.loop) {
  if (!config_.line) return;
  line_.emplace(context, *config_.line,
                Driver::Hooks{.prepare = open_powered,
                              .opened = hooks_.switched_on,
                              .failed = std::bind_front(&Power::fail, this)});
}

void Power::switch_on() {
  if (line_) return line_->open();
  if (config_.file.empty()) return hooks_.switched_on();
  write_file(config_.on, [this](const Error* error) {
    if (released_) return;
    if (!error) return hooks_.switched_on();
    retry_timer_.after(power_retry_delay, [this] { switch_on(); });
    fail(error->what());
  });
}

void Power::release(bool handover, Callback released) {
  released_ = true;
  retry_timer_.cancel();
  const auto warn = [](const Error* error) {
    if (error) log::warning("cannot switch a terminal's power off: {}", error->what());
  };
  if (line_) {
    if (!handover && line_->is_open()) {
      line_->run([](Instance& instance) { set_power_line(instance, 0); }, warn);
    }
    return line_->close(handover, std::move(released));
  }
  if (handover || config_.file.empty()) return released();
  write_file(config_.off, [warn, released = std::move(released)](const Error* error) {
    warn(error);
    released();
  });
}

void Power::write_file(const std::string& content, Done done) {
  const auto write = [path = config_.file, content] {
    const UniqueFd file(
        ::open(path.c_str(), O_WRONLY | O_TRUNC | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
    if (!file || ::write(file.get(), content.data(), content.size()) < 0) {
      throw Error(errors::device_error, fmt::format("{}: {}", path, error_text(errno)));
    }
  };
  worker_.run(write, std::move(done));
}

void Power::fail(const std::string& reason) {
  if (!released_) hooks_.failed("cannot switch its power on: " + reason);
}

}  // namespace hwd::daemon
