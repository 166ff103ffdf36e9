#include "runtime/memory_file.hpp"

#include <sys/mman.h>

namespace hwd {

std::string MemoryFile::take_over() {
  if (!kept_.available()) return {};
  file_ = kept_.take(scope_, "state");
  if (!file_) {
    file_.reset(memfd_create("hwd-state", MFD_CLOEXEC));
    if (file_) kept_.keep(scope_, "state", file_.get());
    return {};
  }
  const off_t size = std::max<off_t>(lseek(file_.get(), 0, SEEK_END), 0);
  std::string text(static_cast<std::size_t>(size), '\0');
  if (pread(file_.get(), text.data(), text.size(), 0) < 0) return {};
  // A shorter text leaves the tail of a longer one behind its newline.
  return text.substr(0, text.find('\n'));
}

void MemoryFile::write(Writable state) {
  if (!file_) return;
  const std::string text = json_text(state) + '\n';
  // A stale state would be worse than none.
  if (pwrite(file_.get(), text.data(), text.size(), 0) != std::ssize(text)) forget();
}

void MemoryFile::forget() {
  file_.reset();
  kept_.forget(scope_);
}

}  // namespace hwd
