#pragma once

#include <functional>

#include "hal/beidou/framer.hpp"
#include "hal/beidou/packet.hpp"
#include "hal/gnss/epoch.hpp"

namespace hwd::beidou {

struct StreamCounts {
  /// Frames and sentences with a right checksum and possible content.
  std::uint64_t frames = 0;
  std::uint64_t bad_checksums = 0;
  /// Frames with a right checksum but impossible content.
  std::uint64_t malformed = 0;
  /// Bytes outside `frames`, apart from the line ending after one.
  std::uint64_t skipped_bytes = 0;
  /// These are the Framer's counts.
  std::uint64_t missing_checksums = 0;
  std::uint64_t damaged_messages = 0;

  bool operator==(const StreamCounts&) const = default;
};

/// Turns the bytes of one port into packets and GNSS fixes.
class Decoder {
 public:
  /// Gets every frame but those that go into a fix, malformed ones included.
  using PacketHandler = std::function<void(const Packet&, const RawFrame&)>;

  struct Options {
    /// See EpochMerger and Framer.
    int min_year = 0;
    bool accept_utf8 = false;
    bool allow_missing_checksum = false;
  };

  /// The handlers must not call this object.
  Decoder(PacketHandler on_packet, EpochMerger::Handler on_fix, const Options& options);

  void feed(std::string_view bytes);
  /// The stream has paused for long. An unfinished frame is given up only if it hides a whole one.
  void pause();
  /// The stream has ended: gives up an unfinished frame and ends the epoch.
  void flush();

  bool has_partial_frame() const { return framer_.has_partial(); }
  EpochMerger& epochs() { return epochs_; }
  const EpochMerger& epochs() const { return epochs_; }
  StreamCounts counts() const;

 private:
  void drain();
  void read_binary(const RawFrame& frame);
  void hand_out(const Packet& packet, const RawFrame& frame);

  PacketHandler on_packet_;
  Framer framer_;
  EpochMerger epochs_;
  StreamCounts counts_;
};

}  // namespace hwd::beidou
