#pragma once

#include <optional>
#include <string>

#include "protocol/core/fields.hpp"
#include "runtime/fd_store.hpp"
#include "runtime/log.hpp"

namespace hwd {

/// A device's state in a file in memory that systemd keeps for the next daemon, so that not even a
/// crash loses it. Without systemd it does nothing.
class MemoryFile {
 public:
  MemoryFile(FdStore& kept, std::string scope) : kept_(kept), scope_(std::move(scope)) {}

  /// What the previous daemon left. Call it once, before write().
  template <class T>
  std::optional<T> restore() {
    const std::string text = take_over();
    if (text.empty()) return std::nullopt;
    try {
      return from_json<T>(text, Reading::strict);
    } catch (const std::exception& error) {
      log::warning("the state that the last daemon left for {} is of no use: {}",
                   scope_.substr(0, scope_.find('/')), error.what());
      return std::nullopt;
    }
  }

  /// Whether write() does anything.
  bool is_kept() const { return static_cast<bool>(file_); }
  void write(Writable state);
  void forget();

 private:
  std::string take_over();

  FdStore& kept_;
  std::string scope_;
  UniqueFd file_;
};

}  // namespace hwd
