#pragma once

#include "tests/simulation/client.hpp"

namespace hwd::sim {

/// An unchanged program that writes and reads bare bytes, on a stream or a mirror.
class RawProgram {
 public:
  /// It uses the mirror at `mirror_path`, or a stream of `user` if that is empty.
  RawProgram(std::string mirror_path, uid_t user);
  virtual ~RawProgram() = default;

  const std::string& name() const { return client_.name(); }
  std::optional<uid_t> stream_user() const;
  bool is_attached() const { return is_attached_; }
  /// Changes whenever it is attached anew.
  int attachment() const { return attachment_; }
  Instant attached_at() const { return attached_at_; }

  /// `then` follows if that works.
  void attach(const std::string& device, const Callback& then);
  void leave();

 protected:
  /// Takes what has arrived, without waiting to be woken.
  void read_input();
  void send(std::string_view bytes);

 private:
  virtual void take(std::string_view bytes) = 0;
  /// It has left.
  virtual void forget() = 0;
  void begin_attachment();
  void read_mirror();

  std::string mirror_path_;
  Client client_;
  UniqueFd mirror_;
  std::optional<FdWatch> mirror_watch_;
  bool is_attached_ = false;
  int attachment_ = 0;
  Instant attached_at_;
};

}  // namespace hwd::sim
