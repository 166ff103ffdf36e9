// An LED on a line of the GPIO character device.
#include "hal/core/gpio_line.hpp"

using namespace hwd;
using namespace hwd::modules;

namespace {

LineUse use_for(Host host) {
  return {.flags = GPIO_V2_LINE_FLAG_OUTPUT,
          .value = host->initial_brightness > 0,
          .advice_if_busy = "; if that is an LED in /sys/class/leds, use driver = \"sysfs\""};
}

class GpioLed : public Device {
 public:
  explicit GpioLed(Host link) : Device(link), line_(link, use_for(link)) {
    if (line_.is_resumed()) line_.drive(host->initial_brightness > 0);
  }

  void set(std::uint8_t brightness) { line_.drive(brightness > 0); }
  void probe() { line_.probe(); }

 private:
  HeldLine line_;
};

constexpr hwd_led_ops ops{.size = sizeof ops, .set = entry<&GpioLed::set>};

}  // namespace

// HWD_MODULE_NEVER_BLOCKS is not set, because the chip may be an expander on a slow bus.
constexpr hwd_module hwd_module_info{HWD_MODULE_HEADER,
                                     .id = "led.gpio",
                                     .name = "LED on a GPIO line",
                                     .author = author,
                                     .config = line_keys,
                                     .check = check_config<LineConfig>,
                                     .open = open_device<GpioLed>,
                                     .probe = entry<&GpioLed::probe>,
                                     .close = close_device<GpioLed>,
                                     .led = &ops};
