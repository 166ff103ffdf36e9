#include "cli/core/child.hpp"

#include <poll.h>
#include <spawn.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#include <csignal>

#include "cli/core/locale.hpp"
#include "cli/core/output.hpp"
#include "protocol/core/text.hpp"
#include "protocol/core/unique_fd.hpp"

namespace hwd::cli {
namespace {

/// Returns 0 or an errno value.
int spawn(const std::vector<std::string>& argv, const sigset_t& mask, pid_t& pid) {
  std::vector<char*> pointers;
  for (const std::string& word : argv) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &mask);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
  const int failure =
      posix_spawnp(&pid, pointers[0], nullptr, &attributes, pointers.data(), environ);
  posix_spawnattr_destroy(&attributes);
  return failure;
}

}  // namespace

int run_child(const std::vector<std::string>& argv, const Client& client) {
  sigset_t caught;
  sigset_t before;
  sigemptyset(&caught);
  for (const int number : {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGPIPE}) {
    sigaddset(&caught, number);
  }
  // If it was inherited as ignored, there would be no status to wait for.
  std::signal(SIGCHLD, SIG_DFL);
  sigprocmask(SIG_BLOCK, &caught, &before);
  const UniqueFd signals(signalfd(-1, &caught, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!signals) throw std::runtime_error("cannot watch signals: " + error_text(errno));

  pid_t pid = 0;
  if (const int failure = spawn(argv, before, pid)) {
    warn("cannot run '" + readable(argv.front()) + "': " + error_text(failure));
    return failure == ENOENT ? 127 : 126;
  }

  int status = 0;
  while (waitpid(pid, &status, WNOHANG) == 0) {
    pollfd watched[] = {{signals.get(), POLLIN, 0}, {client.event_fd(), POLLIN, 0}};
    poll(watched, std::size(watched), -1);
    client.dispatch();
    for (signalfd_siginfo info{}; read(signals.get(), &info, sizeof info) > 0;) {
      const int number = static_cast<int>(info.ssi_signo);
      // The terminal's keys have reached the child already.
      const bool typed = info.ssi_code == SI_KERNEL && number != SIGHUP;
      if (number != SIGCHLD && number != SIGPIPE && !typed) kill(pid, number);
    }
  }
  // The caller is about to ask whether its hold has lasted.
  client.dispatch();
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

}  // namespace hwd::cli
