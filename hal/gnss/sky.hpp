#pragma once

#include <hwd/beidou_types.hpp>

#include "hal/gnss/satellite_numbers.hpp"
#include "hal/gnss/sentence.hpp"

namespace hwd::beidou {

/// Where the list of satellites ends in a GSA sentence; HDOP, VDOP and the system id follow.
std::size_t pdop_field(const Sentence& gsa);

/// The satellites that GSV and GSA sentences tell of, in one numbering. Many receivers list them
/// only every few epochs, so they are remembered until they are replaced or grow old.
class Sky {
 public:
  void add_in_view(const Sentence& gsv);
  void add_in_use(const Sentence& gsa);
  /// Whether a GSA of this epoch has named a satellite.
  bool was_told_of_use() const { return !uses_.empty(); }

  /// Ends an epoch that began `elapsed` after the one before, and lists the satellites by system
  /// and number. Without a fix none is in use.
  void end_epoch(std::chrono::milliseconds elapsed, bool has_fix, std::vector<Satellite>& list);

 private:
  using Talker = std::array<char, 2>;

  struct Entry {
    Satellite satellite;
    /// The satellite's number as the receiver last wrote it.
    int number = 0;
    /// Who listed it last, and in which epoch. The epoch is 0 if it is only known to be in use.
    Talker talker{};
    std::uint64_t listed_in = 0;
    std::chrono::milliseconds age{0};

    std::pair<System, int> key() const { return {satellite.system, satellite.id}; }
  };

  /// What one GSA sentence lists.
  struct Use {
    System system;
    std::vector<int> numbers;
  };

  /// The entry for this satellite, which is added if there is room.
  Entry* find(System claimed, int number);
  void renumber_beidou();
  /// The system that has most of these satellites in view. In a tie, it is the one where they are
  /// not yet in use.
  System likeliest_system(const std::vector<int>& numbers) const;
  void mark_as_used(System system, const std::vector<int>& numbers);
  void attribute_uses();

  SatelliteNumbers numbers_;
  std::vector<Entry> entries_;
  /// The lists of this epoch.
  std::vector<Use> uses_;
  std::uint64_t epoch_ = 1;
  /// The epoch in which the current series of GSV sentences began.
  std::uint64_t series_began_in_ = 0;
  std::uint64_t use_told_in_ = 0;
};

}  // namespace hwd::beidou
