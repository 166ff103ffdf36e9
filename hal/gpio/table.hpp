#pragma once

#include "hal/core/tables.hpp"

namespace hwd::hal {

inline void check_gpio_table(const hwd_module& module) {
  require_table(module.gpio, "gpio", offsetof(hwd_gpio_ops, read_edges));
  require(module.gpio->request && module.gpio->get && module.gpio->set && module.gpio->read_edges,
          "lacks one of the functions `request`, `get`, `set` and `read_edges`");
}

inline constexpr KindTable gpio_table{"gpio", check_gpio_table, has_table<&hwd_module::gpio>};

}  // namespace hwd::hal
