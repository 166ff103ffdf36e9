#pragma once

#include <algorithm>
#include <charconv>
#include <concepts>
#include <string>
#include <string_view>
#include <utility>

namespace hwd {

struct JsonValue;

/// Appends JSON to a string, all of which is there after finish(). Field lists drive it (see
/// json_text()); the caller balances the brackets.
class JsonWriter {
 public:
  explicit JsonWriter(std::string& out) : out_(out) {}
  JsonWriter(const JsonWriter&) = delete;
  JsonWriter& operator=(const JsonWriter&) = delete;

  JsonWriter& begin_object() { return open('{'); }
  JsonWriter& end_object() { return close('}'); }
  JsonWriter& begin_array() { return open('['); }
  JsonWriter& end_array() { return close(']'); }

  /// `name` must need no escapes.
  JsonWriter& key(std::string_view name) { return plain_string(name).colon(); }
  /// Bytes that are not UTF-8 become U+FFFD.
  JsonWriter& string(std::string_view text);
  /// Writes text that needs no escapes, such as base64.
  JsonWriter& plain_string(std::string_view text) {
    if (text.size() + 3 > sizeof stage_ - staged_) return long_string(text);
    char* next = stage_ + staged_;
    if (std::exchange(needs_comma_, true)) *next++ = ',';
    *next++ = '"';
    next = std::copy(text.begin(), text.end(), next);
    *next++ = '"';
    staged_ = next - stage_;
    return *this;
  }
  JsonWriter& boolean(bool flag) { return raw(flag ? "true" : "false"); }
  /// Writes the shortest form that reads back the same, or null if the value is not finite.
  JsonWriter& number(double value);
  JsonWriter& number(std::integral auto value) {
    char digits[24];
    return raw({digits, std::to_chars(digits, digits + sizeof digits, value).ptr});
  }
  /// Writes a value that is one line of JSON already.
  JsonWriter& raw(std::string_view json) {
    separate();
    put(json);
    return *this;
  }
  /// Each of these writes what was read: a value, or a member with its name.
  JsonWriter& copy(const JsonValue& value);
  JsonWriter& copy_member(const JsonValue& member);

  void finish();

 private:
  void put(char c) {
    if (staged_ == sizeof stage_) finish();
    stage_[staged_++] = c;
  }
  void put(std::string_view text) {
    if (text.size() > sizeof stage_ - staged_) {
      finish();
      out_ += text;
    } else {
      staged_ += text.copy(stage_ + staged_, text.size());
    }
  }
  void separate() {
    if (needs_comma_) put(',');
    needs_comma_ = true;
  }
  JsonWriter& open(char bracket) {
    separate();
    put(bracket);
    needs_comma_ = false;
    return *this;
  }
  JsonWriter& close(char bracket) {
    put(bracket);
    needs_comma_ = true;
    return *this;
  }
  JsonWriter& colon() {
    put(':');
    needs_comma_ = false;
    return *this;
  }
  JsonWriter& long_string(std::string_view text);

  std::string& out_;
  bool needs_comma_ = false;
  /// Output gathers in `stage_` first, since a string is slow to append a few bytes at a time.
  std::size_t staged_ = 0;
  char stage_[512];
};

}  // namespace hwd
