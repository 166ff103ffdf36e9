#include "protocol/core/charset.hpp"

#include <fmt/format.h>
#include <hwd/error.hpp>

#include <cerrno>
#include <cstdint>

#include "protocol/core/encoding.hpp"

namespace hwd {

CharsetConverter::CharsetConverter(std::string from, std::string to)
    : from_(std::move(from)), to_(std::move(to)), handle_(iconv_open(to_.c_str(), from_.c_str())) {}

CharsetConverter::~CharsetConverter() {
  if (is_available()) iconv_close(handle_);
}

bool CharsetConverter::is_available() const {
  return reinterpret_cast<std::intptr_t>(handle_) != -1;
}

void CharsetConverter::require() const {
  if (is_available()) return;
  throw Error(errors::unsupported,
              fmt::format("this system's iconv cannot convert {} to {}; install glibc's gconv "
                          "modules, or use bytes in place of text",
                          from_, to_));
}

CharsetConverter::Progress CharsetConverter::convert(std::string_view in, std::string& out) {
  if (!is_available()) return {};
  char* next = const_cast<char*>(in.data());
  std::size_t left = in.size();
  const auto append = [&](char** input) {
    char buffer[4096];
    char* end = buffer;
    std::size_t room = sizeof buffer;
    const int error = iconv(handle_, input, &left, &end, &room) == SIZE_MAX ? errno : 0;
    out.append(buffer, end);
    return error;
  };
  int error = E2BIG;
  while (error == E2BIG) error = append(&next);
  // Some sets hold a letter back in case an accent follows. A call without input releases it.
  append(nullptr);
  return {in.size() - left, error == EINVAL};
}

std::optional<std::string> decode_charset(std::string_view bytes, std::string_view charset) {
  if (charset == "UTF-8") return decode_text(bytes, Encoding::utf8);
  CharsetConverter converter(std::string(charset), "UTF-8");
  converter.require();
  std::string text;
  if (converter.convert(bytes, text).size != bytes.size()) return std::nullopt;
  return text;
}

std::optional<ByteOrderMark> byte_order_mark(std::string_view bytes) {
  using namespace std::string_view_literals;
  // The mark of UTF-32LE starts with that of UTF-16LE, so it must come first.
  constexpr ByteOrderMark marks[] = {{"\xEF\xBB\xBF", "UTF-8"},
                                     {"\xFF\xFE\0\0"sv, "UTF-32LE"},
                                     {"\0\0\xFE\xFF"sv, "UTF-32BE"},
                                     {"\xFF\xFE", "UTF-16LE"},
                                     {"\xFE\xFF", "UTF-16BE"}};
  for (const ByteOrderMark& mark : marks) {
    if (bytes.starts_with(mark.bytes)) return mark;
  }
  return std::nullopt;
}

}  // namespace hwd
