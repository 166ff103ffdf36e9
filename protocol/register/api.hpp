#pragma once

#include "protocol/core/api.hpp"

// What the service module `register.file` declares, for the library and the commands.
namespace hwd::api {

struct RegisterContent {
  JsonText value;

  void fields(FieldList& f) { f.required("value", value, "A number or a string."); }
};

struct GetRegister : Nothing {
  static constexpr MethodInfo info{"register.get"};
  using Result = RegisterContent;
};

struct SetRegister : RegisterContent {
  static constexpr MethodInfo info{"register.set"};
  using Result = Nothing;
};

inline constexpr EventInfo<RegisterContent> register_changed{"register.changed"};

}  // namespace hwd::api
