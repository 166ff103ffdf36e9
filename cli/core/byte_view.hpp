#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "protocol/core/encoding.hpp"

namespace hwd::cli {

/// Turns a port's bytes, cut anywhere, into what is printed.
class ByteView {
 public:
  enum class Form {
    raw,
    /// Converted to the locale's character set.
    text,
    /// This form is safe for a terminal: its only control characters are tabs and line ends.
    safe_text,
    /// Rows of offset, hex and ASCII.
    hex_dump,
  };

  /// Without an `encoding`, the port is taken to speak the locale's.
  ByteView(Form form, std::optional<Encoding> encoding, bool timestamps)
      : form_(form), encoding_(encoding), timestamps_(timestamps) {}

  /// An unfinished character is kept for the next call.
  std::string render(std::string_view bytes, std::uint64_t offset);
  /// What was kept and, for safe text, the end of an open line.
  std::string finish();

 private:
  std::string as_text(std::string_view bytes);
  std::string stamped(std::string_view text);

  Form form_;
  std::optional<Encoding> encoding_;
  bool timestamps_;
  std::string unfinished_;
  bool after_return_ = false;
  bool line_open_ = false;
};

/// A port's bytes as UTF-8, from `encoding` or else the locale's. It may hold control characters.
std::string port_text(std::string_view bytes, std::optional<Encoding> encoding);

/// Such as "01 03 ff".
std::string spaced_hex(std::string_view bytes);

}  // namespace hwd::cli
