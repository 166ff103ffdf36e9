#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>

#include "protocol/core/unique_fd.hpp"

namespace hwd::cli {

/// A file, or standard input for "-", read in pieces. Throws std::runtime_error, naming it.
class Source {
 public:
  explicit Source(const std::string& path);

  const std::string& name() const { return name_; }
  /// The size is known only for a regular file.
  std::optional<std::int64_t> size() const { return size_; }

  /// Returns as soon as there is anything to read. The result is empty at the end.
  std::string next(std::size_t at_most);
  /// All of a short text as UTF-8, without the byte order mark and last line ending that an editor
  /// adds. Without such a mark it is in the locale's character set; UsageError if it is not.
  std::string text();
  /// The same for JSON, which is UTF-8 in every locale.
  std::string json_text();

 private:
  std::string rest();
  /// Returns nothing if `bytes` has no byte order mark.
  std::optional<std::string> decode_marked(std::string_view bytes) const;
  std::runtime_error failure() const;

  std::string name_;
  UniqueFd fd_;
  std::optional<std::int64_t> size_;
};

}  // namespace hwd::cli
