#include "runtime/process.hpp"

#include <fmt/format.h>
#include <malloc.h>
#include <sys/resource.h>

#include <csignal>

#include "protocol/core/text.hpp"

namespace hwd {

bool FlagValues::accept(const std::string& flag, std::string_view value, bool may_repeat) {
  if (value.empty()) {
    fmt::print(stderr, "{}: --{} is empty: give a value, or leave it out\n", program_, flag);
    return false;
  }
  const std::string& first = given_.emplace(flag, value).first->second;
  if (first == value || may_repeat) return true;
  fmt::print(stderr, "{}: --{} is given twice, as '{}' and '{}': give it once\n", program_, flag,
             excerpt(first, 200), excerpt(value, 200));
  return false;
}

void prepare_process() {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
#ifdef M_ARENA_MAX
  // The other threads hardly allocate; an arena for each would waste a small board's memory.
  mallopt(M_ARENA_MAX, 2);
#endif
}

void block_signals() {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
}

}  // namespace hwd
