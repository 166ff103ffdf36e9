// Finding and requesting a line of the GPIO character device.
#pragma once

#include <linux/gpio.h>

#include "hal/core/support.hpp"

namespace hwd::modules {

/// The config keys `line`, `chip`, `active_low`, `drive` and `consumer`.
struct LineConfig {
  /// Fails if they name no line.
  explicit LineConfig(Host host);

  std::string line;
  std::optional<std::string> chip;
  std::optional<std::int64_t> offset;
  std::string consumer;
  /// These flags do not include a direction.
  std::uint64_t flags = 0;
};

inline constexpr hwd_field line_keys[] = {
    {"line", HWD_TYPE_ANY, 1, "The line's name, or its offset on `chip`"},
    {"chip", HWD_TYPE_STRING, 0, "The chip's label or path"},
    {"active_low", HWD_TYPE_BOOLEAN, 0, "Whether a low level means on"},
    {"drive", HWD_TYPE_STRING, 0, "How the line is driven", "push-pull|open-drain|open-source"},
    {"consumer", HWD_TYPE_STRING, 0, "The label that other programs see on the line"},
    {}};

struct LineUse {
  /// These flags are added to those of the config.
  std::uint64_t flags = 0;
  /// An output's first value.
  bool value = false;
  /// Ends the sentence that says who has a busy line.
  std::string_view advice_if_busy;
};

/// A device's requested line, which is kept for the next daemon.
///
/// The drivers of many expanders report success for a write that failed on their bus, while a read
/// does return the error. So every write is followed by a read. Some chips cannot read an output at
/// all, which is why a failed read counts only on a line that has been read before.
class HeldLine {
 public:
  /// Takes over the line that the previous daemon kept, or else requests it. Fails with the cause
  /// if the line is missing, ambiguous or busy.
  HeldLine(Host host, const LineUse& use);

  /// Whether it comes from the previous daemon, and so has the value that it had then.
  bool is_resumed() const { return is_resumed_; }
  int fd() const { return fd_.get(); }

  bool read();
  void drive(bool value);
  /// Fails if its chip is gone or does not answer.
  void probe();

 private:
  /// It is empty, with errno set, if the line cannot be read.
  std::optional<bool> try_read();

  /// Names the device and its line, for as long as the process runs.
  std::string key_;
  UniqueFd fd_;
  bool is_resumed_ = false;
  bool is_readable_ = false;
};

}  // namespace hwd::modules
