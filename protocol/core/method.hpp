#pragma once

#include <functional>

#include "protocol/core/fields.hpp"

// How the API is described. A method is the type of its parameters, with a `static constexpr
// MethodInfo info` and a `Result`. Dispatch, validation, rights, `rpc.discover`, the reference page
// and the library's calls all follow from that.
namespace hwd::api {

/// Methods and fields are only ever added, and `rpc.discover` tells which are there.
inline constexpr int protocol_version = 1;

/// What a caller needs on the device, or on the daemon for a method without one.
enum class Right { none, read, write, admin };

inline Names names_of(Right) {
  static constexpr std::string_view names[] = {"none", "read", "write", "admin"};
  return names;
}

struct MethodInfo {
  /// "<kind>.<verb>". Unless the kind is "hwd" or "rpc", it is called on a device of that kind.
  std::string_view name;
  Right right = Right::admin;
  std::string_view summary;
  /// It may wait for as long as a device stays silent, so too many are refused rather than queued.
  bool waits = false;

  constexpr bool is_on_device() const {
    return !name.starts_with("hwd.") && !name.starts_with("rpc.");
  }
};
inline constexpr bool waits = true;

// Roles tell a program that knows no kind, such as the bridge, how to treat a method or an event.
// `rpc.discover` gives them, and docs/protocol.md says what each means.

struct MethodRole {
  enum Name { plain, switches, claims, holds, reads_on, closes };
  Name name = plain;
  /// For `switches`: the parameters that mean on and off, as JSON objects.
  std::string_view on, off;
  /// For `holds`: the parameter without which the method holds nothing, if there is one.
  std::string_view if_given;
};

inline Names names_of(MethodRole::Name) {
  static constexpr std::string_view names[] = {"plain", "switch", "claim", "hold", "read", "close"};
  return names;
}

struct EventRole {
  enum Name { change, edge, data, sample, polled, stored };
  Name name = change;
  /// For `stored`: the method that pages through the store, and its result's list of records.
  std::string_view listed_by, list;
  /// What a subscriber needs. An event that needs more than this is also `polled`.
  Right right = Right::read;
};

inline Names names_of(EventRole::Name) {
  static constexpr std::string_view names[] = {"change", "edge",   "data",
                                               "sample", "polled", "stored"};
  return names;
}

/// A method's type may have a `static constexpr MethodRole role`.
template <class Method>
constexpr MethodRole role_of() {
  if constexpr (requires { Method::role; }) return Method::role;
  return {};
}

template <class... Methods>
struct MethodList {};

/// An event whose parameters are `device` and the members of `Params`.
template <class Params>
struct EventInfo {
  std::string_view name;
  std::string_view summary;
  EventRole role;
};

/// `device`, and the members of another value.
template <class T>
struct OnDevice {
  std::string_view device;
  T& value;

  void fields(FieldList& f) {
    f.required("device", device, "The device's name in the config.");
    list_fields(f, const_cast<std::remove_const_t<T>&>(value));
  }
};

// The same at run time, for modules' methods too. Schemas are made only when they are asked for.

struct MethodDescription : MethodInfo {
  std::function<Fields()> params;
  std::function<Fields()> result;
  MethodRole role;
};

struct EventDescription {
  std::string_view name;
  std::string_view summary;
  std::function<Fields()> params;
  EventRole role;
};

/// The methods and events of one kind.
struct Interface {
  std::string kind;
  std::vector<MethodDescription> methods;
  std::vector<EventDescription> events;

  const MethodDescription* find(std::string_view method) const;
};

template <class T, bool on_device>
Fields fields_for() {
  T value{};
  if constexpr (on_device) return fields_of(OnDevice<T>{{}, value});
  return fields_of(value);
}

template <class... M, class... E>
Interface describe(std::string kind, MethodList<M...>, const EventInfo<E>&... events) {
  return {std::move(kind),
          {{M::info, fields_for<M, M::info.is_on_device()>, fields_for<typename M::Result, false>,
            role_of<M>()}...},
          {{events.name, events.summary, fields_for<E, true>, events.role}...}};
}

/// The OpenRPC document. Events are listed under `x-events`.
JsonText openrpc_document(const std::vector<const Interface*>& interfaces,
                          std::string_view version);

/// The reference page, in Markdown.
std::string reference_page(const std::vector<const Interface*>& interfaces);

}  // namespace hwd::api
