#pragma once

#include "protocol/core/bytes.hpp"
#include "protocol/core/encoding.hpp"
#include "protocol/core/fields.hpp"

// How bytes travel in JSON.
namespace hwd {

/// Shows bytes in a field list as text that `encode` makes and `decode` reads.
template <std::string (*encode)(std::string_view), std::string (*decode)(std::string_view)>
struct Encoded {
  std::string& bytes;

  bool empty() const { return bytes.empty(); }
};
using Hex = Encoded<to_hex, from_hex>;
using Base64 = Encoded<to_base64, from_base64>;

template <auto encode, auto decode>
struct Form<Encoded<encode, decode>> : Form<std::string> {
  using Value = Encoded<encode, decode>;
  static void write(JsonWriter& out, Value value) { out.plain_string(encode(value.bytes)); }
  static bool read(const JsonValue& json, Value value, const Place& place) {
    if (!json.is(JsonValue::Type::string) || !place.admits(json.text.size())) return false;
    value.bytes = decode(json.text);
    return true;
  }
};

template <>
struct Form<Encoding> {
  static Schema schema(Range) {
    return Schema::choice({std::begin(encoding_names), std::end(encoding_names)});
  }
  static void write(JsonWriter& out, Encoding value) {
    out.plain_string(encoding_names[static_cast<int>(value)]);
  }
  static bool read(const JsonValue& json, Encoding& value, const Place&) {
    const auto index = choice_in(json, encoding_names);
    if (index) value = parse_encoding(encoding_names[*index]);
    return index.has_value();
  }
};

/// Bytes in a request: `text` with its `encoding`, `hex` or `base64`.
struct GivenBytes {
  /// If this is set, the bytes are given as text.
  std::optional<std::string> text;
  std::string raw;
  std::optional<Encoding> encoding;
  /// The number of forms in which the bytes were given.
  int forms = 0;

  void fields(FieldList& f);
  /// Throws Error(`invalid_params`) unless the bytes were given in exactly one form.
  std::string bytes(Encoding usual = Encoding::utf8) const;
};

/// How a reader wants its bytes.
struct PayloadFormat {
  enum class As { base64, hex, text };
  As as = As::base64;
  Encoding encoding = Encoding::utf8;

  /// Lists `as` alone, for a type that lists `encoding` already.
  void form_field(FieldList& f);
  void fields(FieldList& f);
  /// How much of `bytes` can be given out now without cutting a character.
  std::size_t deliverable(std::string_view bytes) const;
};

inline Names names_of(PayloadFormat::As) {
  static constexpr std::string_view names[] = {"base64", "hex", "text"};
  return names;
}

/// Bytes in a result or an event. Text is not read back.
struct ShownBytes {
  std::string bytes;
  PayloadFormat format;

  void fields(FieldList& f);
};

}  // namespace hwd
