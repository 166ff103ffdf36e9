#pragma once

#include <set>

#include "cli/core/invocation.hpp"

namespace hwd::cli {

struct FoundUnit {
  unsigned unit = 0;
  /// The code with which it refused the read, if it did.
  std::optional<unsigned> exception;
  /// It answered only when it was asked again and given more time.
  bool is_slow = false;
};

/// Looks for Modbus units on the port NAME, at the settings that the port has. It sends nothing but
/// reads of one register, each as a turn of its own.
class UnitSearch {
 public:
  struct Hooks {
    /// Runs before each id's first request, with the number of ids that came before it.
    std::function<void(unsigned unit, std::size_t done)> asking;
    std::function<void(const FoundUnit&)> found;
    /// Tells of something on the line that may hide units.
    std::function<void(const std::string&)> warn;
  };

  /// `wait` is how long each id has for its reply at first.
  UnitSearch(Invocation& in, std::chrono::milliseconds wait, Hooks hooks);

  /// Throws Error if the port cannot be used.
  void run(const std::set<unsigned>& units);

 private:
  enum class Answer { found, silence, garbled };

  Answer ask(FoundUnit candidate, std::chrono::milliseconds wait);
  void overhear(std::string_view bytes);
  void listen_for(std::chrono::milliseconds time);

  Invocation& in_;
  const std::chrono::milliseconds wait_;
  const Hooks hooks_;
  /// The end of the port's input, which may be the start of a reply.
  std::string input_;
  /// The units whose replies were on the line, in time or not.
  std::set<unsigned> overheard_;
  bool has_heard_echo_ = false;
  const Subscription listening_;
};

}  // namespace hwd::cli
