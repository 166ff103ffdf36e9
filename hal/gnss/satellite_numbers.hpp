#pragma once

#include <hwd/beidou_types.hpp>

#include <string_view>
#include <utility>

namespace hwd::beidou {

/// The system that a sentence speaks of: by the system id of NMEA 4.10 where there is one, else by
/// the talker. It is `unknown` for "GN".
System claimed_system(std::string_view talker, std::string_view system_id);

/// Turns one receiver's satellite numbers into a system and a number within it.
class SatelliteNumbers {
 public:
  std::pair<System, int> identify(System claimed, int number) const;

  /// Receivers count Beidou satellites from 101, 141, 161 or 201, among others. Those ranges
  /// overlap, so the lowest number seen decides. Returns true if `number` changes the choice.
  bool learn(System claimed, int number);

 private:
  /// This is 0 until one of those ranges is seen.
  int first_beidou_ = 0;
};

}  // namespace hwd::beidou
