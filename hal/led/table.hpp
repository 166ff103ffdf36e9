#pragma once

#include "hal/core/tables.hpp"

namespace hwd::hal {

inline void check_led_table(const hwd_module& module) {
  require_table(module.led, "led", offsetof(hwd_led_ops, blink));
  require(module.led->set, "has no `set` function");
}

inline constexpr KindTable led_table{"led", check_led_table};

}  // namespace hwd::hal
