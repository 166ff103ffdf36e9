#pragma once

#include "runtime/log.hpp"
#include "runtime/section.hpp"

namespace hwd {

inline log::Level read_log_level(Section& section) {
  const auto name = section.choice("log_level", {"error", "warning", "info", "debug"});
  if (name == "error") return log::Level::error;
  if (name == "warning") return log::Level::warning;
  return name == "debug" ? log::Level::debug : log::Level::info;
}

}  // namespace hwd
