#pragma once

#include <optional>
#include <string>
#include <vector>

#include "hal/core/boot_record.hpp"

namespace hwd::modules {

/// The intensities of a multicolor class LED. Those that it had before hwd are kept on disk,
/// because after a crash they are hwd's own.
class Multicolor {
 public:
  /// `index` is the content of the LED's `multi_index`, and `maximum` its brightest.
  Multicolor(Host host, const std::string& directory, const std::string& index,
             std::int64_t maximum);

  /// `rgb` is as in hwd_led_ops. The LED's own colour is the one that hwd found, or all of its
  /// colours if that was none.
  void show(const std::uint8_t* rgb) const;
  /// Puts back what hwd found, for good.
  void restore() const;

 private:
  std::string file_;
  /// The colours are in the order of the LED's intensities, which differs between LEDs.
  std::vector<std::string> colors_;
  std::int64_t maximum_;
  BootRecord record_;
  std::string original_;
};

}  // namespace hwd::modules
