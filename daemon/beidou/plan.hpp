#pragma once

#include "daemon/config/kind.hpp"

namespace hwd::daemon {

/// Reads a `[beidou.NAME]` table.
Kind beidou_kind();

}  // namespace hwd::daemon
