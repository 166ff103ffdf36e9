#pragma once

#include <sys/inotify.h>
#include <unistd.h>

#include <string_view>

namespace hwd {

/// Calls `visit(event, name)` for each event waiting on a non-blocking inotify descriptor.
template <class Visit>
void for_each_inotify_event(int fd, Visit visit) {
  alignas(inotify_event) char buffer[4096];
  for (ssize_t size; (size = read(fd, buffer, sizeof buffer)) > 0;) {
    for (const char* next = buffer; next < buffer + size;) {
      const auto& event = *reinterpret_cast<const inotify_event*>(next);
      visit(event, event.len > 0 ? std::string_view(event.name) : std::string_view());
      next += sizeof event + event.len;
    }
  }
}

}  // namespace hwd
