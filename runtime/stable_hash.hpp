#pragma once

#include <cstdint>
#include <string_view>

namespace hwd {

/// The 64-bit FNV-1a hash. Stored names are made from it, so unlike std::hash it must stay the
/// same in every release.
constexpr std::uint64_t stable_hash(std::string_view text) {
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const char c : text) hash = (hash ^ static_cast<unsigned char>(c)) * 0x100000001b3;
  return hash;
}

}  // namespace hwd
