#include "protocol/core/json_reader.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <clocale>
#include <utility>

#include "protocol/core/rpc.hpp"
#include "protocol/core/text.hpp"

namespace hwd {

const JsonValue* JsonValue::find(std::string_view name) const {
  if (!is(Type::object)) return nullptr;
  const JsonValue* found = nullptr;
  for (const JsonValue& member : *this) {
    if (member.key == name) found = &member;
  }
  return found;
}

std::optional<std::int64_t> JsonValue::integer() const { return parse_decimal(text); }

double JsonValue::real() const {
  // strtod rounds a number that is too small to zero, where from_chars would fail.
  static const locale_t plain = newlocale(LC_ALL_MASK, "C", nullptr);
  return strtod_l(std::string(text).c_str(), nullptr, plain);
}

namespace {

/// An iterator over text whose position its owner can watch. nlohmann/json does not tell where a
/// value lies, and an id must be echoed as it was written.
struct WatchedIterator {
  using iterator_category = std::input_iterator_tag;
  using value_type = char;
  using difference_type = std::ptrdiff_t;
  using pointer = const char*;
  using reference = const char&;

  const char** position;

  reference operator*() const { return **position; }
  WatchedIterator& operator++() {
    ++*position;
    return *this;
  }
  bool operator==(const WatchedIterator& other) const { return *position == *other.position; }
};

/// The library's explanation, without its error number and its copy of the input.
std::string_view cause_in(std::string_view message) {
  message = message.substr(0, message.find("; last read"));
  for (const std::string_view preamble_end : {"] ", " - "}) {
    const std::size_t at = message.find(preamble_end);
    if (at != message.npos) message.remove_prefix(at + preamble_end.size());
  }
  return message;
}

}  // namespace

/// Fills a document from the events of nlohmann/json's SAX interface.
class JsonDocument::Builder {
 public:
  Builder(JsonDocument& document, std::string_view text, std::size_t max_depth)
      : document_(document), text_(text), next_(text.data()), max_depth_(max_depth) {}

  void build() {
    const char* end = text_.data() + text_.size();
    nlohmann::json::sax_parse(WatchedIterator{&next_}, WatchedIterator{&end}, this);
    refuse_nul();
  }

  bool null() { return add(Type::null, "null"); }
  bool boolean(bool value) { return add(Type::boolean, value ? "true" : "false"); }
  bool number_integer(std::int64_t) { return add_number(); }
  bool number_unsigned(std::uint64_t) { return add_number(); }
  bool number_float(double, const std::string&) { return add_number(); }
  bool string(std::string& content) { return add(Type::string, keep(content)); }
  static bool binary(nlohmann::json::binary_t&) { return false; }
  bool start_object(std::size_t) { return open(Type::object); }
  bool start_array(std::size_t) { return open(Type::array); }
  bool end_object() { return close(); }
  bool end_array() { return close(); }

  bool key(std::string& name) {
    key_ = keep(name);
    return true;
  }

  bool parse_error(std::size_t, const std::string&, const std::exception& error) const {
    refuse_nul();
    refuse(cause_in(error.what()));
  }

 private:
  using Type = JsonValue::Type;

  std::string_view read_so_far() const { return {text_.data(), next_}; }

  [[noreturn]] void refuse(std::string_view cause) const {
    throw Error(errors::parse_error, fmt::format("not valid JSON: {}, at byte {}",
                                                 excerpt(cause, 200), read_so_far().size()));
  }

  /// The library takes a NUL for the end of the text, and would ignore what follows it.
  void refuse_nul() const {
    if (read_so_far().ends_with('\0')) refuse("there is a NUL");
  }

  /// Returns a lasting view of the string that was just read. It is copied only if it had escapes.
  std::string_view keep(const std::string& content) {
    const std::string_view before_quote(text_.data(), next_ - 1);
    if (!before_quote.ends_with(content)) return document_.unescaped_.emplace_front(content);
    return before_quote.substr(before_quote.size() - content.size());
  }

  bool add(Type type, std::string_view text) {
    if (!open_.empty()) ++document_.values_[open_.back()].size;
    document_.values_.push_back({type, 0, 1, std::exchange(key_, {}), text});
    return true;
  }

  bool add_number() {
    // The library may have read one byte past the number's last digit.
    std::string_view number = read_so_far();
    number = number.substr(0, number.find_last_of("0123456789") + 1);
    return add(Type::number, number.substr(number.find_last_not_of("0123456789+-.eE") + 1));
  }

  bool open(Type type) {
    if (open_.size() == max_depth_) {
      throw limit_error(fmt::format("JSON may nest at most {} deep", max_depth_), max_depth_);
    }
    add(type, {next_ - 1, next_});
    open_.push_back(document_.values_.size() - 1);
    return true;
  }

  bool close() {
    JsonValue& container = document_.values_[open_.back()];
    container.span = static_cast<std::uint32_t>(document_.values_.size() - open_.back());
    container.text = {container.text.data(), next_};
    open_.pop_back();
    return true;
  }

  JsonDocument& document_;
  const std::string_view text_;
  const char* next_;
  const std::size_t max_depth_;
  /// The name of the member whose value comes next.
  std::string_view key_;
  /// The indexes of the arrays and objects that have not ended yet, outermost first.
  std::vector<std::size_t> open_;
};

JsonDocument::JsonDocument(std::string_view text, std::size_t max_depth) {
  constexpr std::size_t values_in_a_usual_request = 16;
  values_.reserve(values_in_a_usual_request);
  Builder(*this, text, max_depth).build();
}

}  // namespace hwd
