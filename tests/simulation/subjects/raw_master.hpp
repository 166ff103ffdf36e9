#pragma once

#include "tests/simulation/subjects/units.hpp"

namespace hwd::sim {

/// An unchanged program that writes bare requests and reads bare replies, on a stream or a mirror.
class RawMaster {
 public:
  /// It uses the mirror at `mirror_path`, or a stream of `user` if that is empty.
  RawMaster(Units& units, bool speaks_modbus, std::string mirror_path, uid_t user);

  const std::string& name() const { return client_.name(); }
  std::optional<uid_t> stream_user() const;
  bool is_attached() const { return is_attached_; }
  /// Changes whenever it is attached anew.
  int attachment() const { return attachment_; }
  Instant attached_at() const { return attached_at_; }
  bool is_waiting() const { return !awaited_.empty(); }
  Instant asked_at() const { return asked_at_; }
  int rings_heard() const { return rings_heard_; }

  /// `then` follows if that works.
  void attach(const std::string& device, const Callback& then);
  void leave();
  /// Gives up on what it asked before, and sends these at once.
  void ask(const std::vector<int>& numbers);

 private:
  void begin_attachment();
  void read_mirror();
  void take(std::string_view bytes);
  void take_reply(int number);

  Units& units_;
  bool speaks_modbus_;
  std::string mirror_path_;
  Client client_;
  UniqueFd mirror_;
  std::optional<FdWatch> mirror_watch_;
  bool is_attached_ = false;
  int attachment_ = 0;
  Instant attached_at_;
  std::string input_;
  std::deque<int> awaited_;
  std::deque<int> given_up_;
  Instant asked_at_;
  int rings_heard_ = 0;
};

}  // namespace hwd::sim
