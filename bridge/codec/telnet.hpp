#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <string>
#include <string_view>

// This is as much of Telnet (RFC 854) as RFC 2217 needs. Data is always binary, so CR and NUL are
// not altered.
namespace hwd::bridge {

inline constexpr std::uint8_t com_port_option = 44;

struct TelnetItem {
  /// The values are Telnet's.
  enum class Sort : std::uint8_t {
    data,
    line_break = 243,
    subnegotiation = 250,
    will,
    wont,
    do_it,
    dont
  };

  Sort sort = Sort::data;
  std::uint8_t option = 0;
  /// The content of data or of a subnegotiation, without escapes.
  std::string bytes;

  bool operator==(const TelnetItem&) const = default;
};

class TelnetParser {
 public:
  static constexpr std::size_t max_subnegotiation = 256;

  /// Appends what `bytes` complete; data joins data at the end of `items`. Throws
  /// Error(`parse_error`) at what is not Telnet.
  void feed(std::string_view bytes, std::deque<TelnetItem>& items);
  /// Whether a command has begun and not ended.
  bool has_rest() const { return state_ != State::data; }

 private:
  enum class State { data, command, option, value, escape_in_value };

  void step(std::uint8_t byte, std::deque<TelnetItem>& items);
  void begin_command(std::uint8_t byte, std::deque<TelnetItem>& items);

  State state_ = State::data;
  TelnetItem command_;
};

std::string encode(const TelnetItem& item);

/// The server's side of option negotiation. It answers only what changes something, so that
/// no two parties can loop.
class TelnetOptions {
 public:
  /// What the server says first.
  std::string greeting();
  /// The bytes, if any, that answer a WILL, WONT, DO or DONT.
  std::string answer(const TelnetItem& item);

 private:
  enum class Status { off, asked, on };

  std::map<std::uint8_t, Status> ours_;
  std::map<std::uint8_t, Status> theirs_;
};

}  // namespace hwd::bridge
