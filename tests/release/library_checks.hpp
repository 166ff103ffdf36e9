// What the two programs that use the released library share.
#pragma once

#include <unistd.h>
#include <hwd/client.hpp>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <mutex>
#include <thread>

#define EXPECT(...) expect((__VA_ARGS__), __LINE__, #__VA_ARGS__)
#define AWAIT(...) expect(eventually([&] { return (__VA_ARGS__); }), __LINE__, #__VA_ARGS__)

using namespace hwd;
using namespace std::chrono_literals;

constexpr auto patience = 30s;
constexpr beidou::Address own_address = 1234567;

inline void expect(bool holds, int line, const char* text) {
  if (!holds) throw std::logic_error("line " + std::to_string(line) + ": " + text);
}

inline bool eventually(const std::function<bool()>& holds) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  while (!holds()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(5ms);
  }
  return true;
}

inline Error error_of(const std::function<void()>& call) {
  try {
    call();
  } catch (const Error& error) {
    return error;
  }
  return {"no error", ""};
}

inline bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != text.npos;
}

inline bool is_near(beidou::Time time, beidou::Time expected = std::chrono::system_clock::now()) {
  return std::chrono::abs(time - expected) < 10min;
}

/// What a callback was given, for the main thread to look at.
template <class T>
class Heard {
 public:
  std::function<void(const T&)> callback() {
    return [this](const T& value) {
      const std::lock_guard<std::mutex> lock(mutex_);
      values_.push_back(value);
    };
  }

  /// Waits for the first that `wanted` accepts.
  T first(
      const std::function<bool(const T&)>& wanted = [](const T&) { return true; },
      int line = __builtin_LINE()) {
    std::optional<T> found;
    expect(eventually([&] { return (found = find(wanted)).has_value(); }), line, "nothing came");
    return *found;
  }

  bool any() {
    return find([](const T&) { return true; }).has_value();
  }

 private:
  std::optional<T> find(const std::function<bool(const T&)>& wanted) {
    const std::lock_guard<std::mutex> lock(mutex_);
    const auto found = std::find_if(values_.begin(), values_.end(), wanted);
    return found == values_.end() ? std::nullopt : std::optional<T>(*found);
  }

  std::mutex mutex_;
  std::vector<T> values_;
};
