#pragma once

#include "tests/simulation/subjects/raw_program.hpp"
#include "tests/simulation/subjects/units.hpp"

namespace hwd::sim {

/// An unchanged program that asks the units.
class RawMaster final : public RawProgram {
 public:
  RawMaster(Units& units, bool speaks_modbus, std::string mirror_path, uid_t user)
      : RawProgram(std::move(mirror_path), user), units_(units), speaks_modbus_(speaks_modbus) {}

  bool is_waiting() const { return !awaited_.empty(); }
  Instant asked_at() const { return asked_at_; }
  int rings_heard() const { return rings_heard_; }

  /// Gives up on what it asked before, and sends these at once.
  void ask(const std::vector<int>& numbers);

 private:
  void take(std::string_view bytes) override;
  void forget() override;
  void take_reply(int number);

  Units& units_;
  bool speaks_modbus_;
  std::string input_;
  std::deque<int> awaited_;
  std::deque<int> given_up_;
  Instant asked_at_;
  int rings_heard_ = 0;
};

}  // namespace hwd::sim
