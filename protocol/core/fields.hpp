#pragma once

#include "protocol/core/forms.hpp"

namespace hwd {

/// A type says once what its JSON members are, by calling these from `void fields(FieldList&)`, or
/// from `list_fields(FieldList&, T&)` if it is public. That list is then run to write the type, to
/// read it, and to describe it. It changes the value only while reading.
class FieldList {
 public:
  explicit FieldList(JsonWriter& out) : out_(&out) {}
  explicit FieldList(Fields& described) : described_(&described) {}
  FieldList(const JsonValue& object, Reading reading) : object_(&object), reading_(reading) {}

  template <class T>
  void required(std::string_view name, T&& value, const char* summary, Range range = {}) {
    bool is_known = true;
    if constexpr (requires { value.has_value(); }) is_known = value.has_value();
    visit(name, value, summary, range, true, is_known);
  }

  /// The member is not written while it is empty or false, and keeps its value if it is not given.
  /// Returns whether it was read.
  template <class T>
  bool optional(std::string_view name, T&& value, const char* summary, Range range = {}) {
    bool is_set = true;
    if constexpr (requires { value.empty(); }) is_set = !value.empty();
    if constexpr (requires { value.has_value(); }) is_set = value.has_value();
    if constexpr (std::same_as<T, bool&>) is_set = value;
    return visit(name, value, summary, range, false, is_set);
  }

  /// Like optional(), but the member is written exactly if `applies` is true.
  template <class T>
  bool optional_if(bool applies, std::string_view name, T&& value, const char* summary,
                   Range range = {}) {
    return visit(name, value, summary, range, false, applies);
  }

  bool is_reading() const { return object_ != nullptr; }
  /// States a rule between members. Strict reading fails with `complaint` unless it holds.
  void check(bool holds, const char* complaint) {
    if (!holds && is_strict() && !complaint_) complaint_.emplace(errors::invalid_params, complaint);
  }

  /// Ends the reading of an object whose fields `describe()` gives.
  void finish(auto describe) const {
    // Unknown members are reported first, since a misspelt member explains a missing one.
    if (is_strict() && found_ != object_->size) refuse_unknown_members(*object_, describe());
    if (complaint_) throw Error(*complaint_);
  }

 private:
  bool is_strict() const { return is_reading() && reading_ == Reading::strict; }

  template <class T>
  bool visit(std::string_view name, T& value, const char* summary, Range range, bool is_required,
             bool is_written) {
    if (out_) {
      if (is_written) Form<T>::write(out_->key(name), value);
    } else if (described_) {
      note(name, &Form<T>::schema, range, is_required, summary);
    } else if (const JsonValue* const given = take(name, is_required)) {
      read_value(*given, value, {name, range, reading_});
      return true;
    } else if (is_required) {
      note(name, &Form<T>::schema, range, is_required, summary);
    }
    return false;
  }

  /// Returns the member, or null if it is absent. An optional one whose value is null is absent.
  const JsonValue* take(std::string_view name, bool is_required);
  /// Notes a field for the description, or as missing.
  void note(std::string_view name, Schema (*schema)(Range), Range range, bool is_required,
            const char* summary);

  JsonWriter* out_ = nullptr;
  Fields* described_ = nullptr;
  const JsonValue* object_ = nullptr;
  Reading reading_ = Reading::lenient;
  std::uint32_t found_ = 0;
  std::optional<Error> complaint_;
};

template <class T>
auto list_fields(FieldList& f, T& value) -> decltype(value.fields(f)) {
  value.fields(f);
}

template <class T>
concept Listed = requires(FieldList& f, T& value) { list_fields(f, value); };

template <Listed T>
Fields fields_of(T value = {}) {
  Fields fields;
  FieldList list(fields);
  list_fields(list, value);
  return fields;
}

/// Throws Error(`invalid_params`).
template <Listed T>
void read_members(const JsonValue& object, T& value, Reading reading) {
  FieldList list(object, reading);
  list_fields(list, value);
  list.finish([&value] { return fields_of(value); });
}

template <Listed T>
struct Form<T> {
  static Schema schema(Range) { return Schema::object(fields_of<T>()); }
  static void write(JsonWriter& out, const T& value) {
    FieldList list(out.begin_object());
    list_fields(list, const_cast<T&>(value));
    out.end_object();
  }
  static bool read(const JsonValue& json, T& value, const Place& place) {
    if (!json.is(JsonValue::Type::object)) return false;
    read_members(json, value, place.reading);
    return true;
  }
};

/// An object without members.
struct Nothing {
  void fields(FieldList&) {}
};

/// Refers to a value of any type that has a Form, so that what writes it need not be a template.
class Writable {
 public:
  template <class T>
    requires requires { sizeof(Form<T>); }
  Writable(const T& value)
      : value_(&value), write_([](JsonWriter& out, const void* erased) {
          Form<T>::write(out, *static_cast<const T*>(erased));
        }) {}

  JsonWriter& write_to(JsonWriter& out) const {
    write_(out, value_);
    return out;
  }

 private:
  const void* value_;
  void (*write_)(JsonWriter&, const void*);
};

std::string json_text(Writable value);

/// These throw Error.
template <class T>
T from_json(const JsonValue& json, Reading reading = Reading::lenient) {
  T value{};
  read_value(json, value, {"value", {}, reading});
  return value;
}
template <class T>
T from_json(std::string_view text, Reading reading = Reading::lenient) {
  return from_json<T>(JsonDocument(text, limits::reply_depth).root(), reading);
}

}  // namespace hwd
