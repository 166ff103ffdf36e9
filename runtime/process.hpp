#pragma once

#include <map>
#include <string>
#include <string_view>

// What the main() of a service needs.
namespace hwd {

/// The values given for flags so far.
class FlagValues {
 public:
  explicit FlagValues(const char* program) : program_(program) {}

  /// Refuses, on standard error, a value that is empty or that would override an earlier one.
  bool accept(const std::string& flag, std::string_view value, bool may_repeat = false);

 private:
  const char* program_;
  std::map<std::string, std::string> given_;
};

/// Turns the signals of failed writes into errors, and takes all the descriptors that it may.
void prepare_process();

/// A repeated signal must not turn a clean exit into a kill once the loop's handlers are gone.
void block_signals();

}  // namespace hwd
