#pragma once

#include "hal/core/tables.hpp"

namespace hwd::hal {

inline void check_serial_table(const hwd_module& module) {
  require_table(module.serial, "serial", offsetof(hwd_serial_ops, get_counters));
  require(module.serial->data_fd, "has no `data_fd` function");
  require(module.serial->configure, "has no `configure` function");
}

inline constexpr KindTable serial_table{"serial", check_serial_table};

}  // namespace hwd::hal
