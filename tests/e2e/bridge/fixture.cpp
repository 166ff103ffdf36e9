#include "tests/e2e/bridge/fixture.hpp"

#include <arpa/inet.h>
#include <poll.h>
#include <sys/stat.h>

namespace hwd::test {

BridgeProcess::BridgeProcess(const Daemon& daemon, const std::string& config,
                             std::optional<uid_t> user) {
  write_file(dir / "bridge.toml", config);
  Command command{{program("hwd-bridge"), "--config", dir / "bridge.toml", "--socket",
                   daemon.socket(), "--state-dir", dir / "state"}};
  if (user) {
    // That user may not be able to reach the build, so it gets a copy.
    namespace fs = std::filesystem;
    fs::copy(program("hwd-bridge"), dir.path());
    fs::copy(build_dir() / "lib/libhwd-client.so.0", dir.path());
    for (const fs::path& each : {dir.path(), daemon.dir.path()}) chmod(each.c_str(), 0755);
    command.argv[0] = dir / "hwd-bridge";
    command.env = {"LD_LIBRARY_PATH=" + dir.path().string()};
    command.user = user;
  }
  process = std::make_unique<Process>(command);
  if (!logs("is ready")) throw std::runtime_error("hwd-bridge did not start: " + process->err());
}

BridgeProcess::~BridgeProcess() {
  if (std::uncaught_exceptions() > 0) {
    std::printf("The bridge's log:\n%s", process->err().c_str());
    return;
  }
  const int status = stop();
  INFO(process->err());
  CHECK(status == 0);
  CHECK_THAT(process->err(), !contains("unexpectedly"));
}

int BridgeProcess::stop() {
  if (process->running()) process->signal(SIGTERM);
  return process->wait();
}

bool BridgeProcess::reload(const std::string& config) {
  const std::size_t seen = process->err().size();
  const auto says = [&](const char* text) {
    return process->err().find(text, seen) != config.npos;
  };
  write_file(dir / "bridge.toml", config);
  process->signal(SIGHUP);
  REQUIRE(eventually([&] { return says("reloaded the config") || says("not reloaded"); }));
  return !says("not reloaded");
}

std::string BridgeProcess::port(const std::string& name) const {
  const std::string log = process->err();
  const std::size_t end = log.find(" for ", log.rfind("[tcp." + name + "] listens on "));
  const std::size_t start = log.rfind(':', end) + 1;
  return log.substr(start, end - start);
}

UniqueFd BridgeProcess::connect(const std::string& name, const char* from) const {
  const sockaddr_in source{AF_INET, 0, {inet_addr(from)}};
  const sockaddr_in target{AF_INET, htons(std::stoi(port(name))), {htonl(INADDR_LOOPBACK)}};
  UniqueFd fd(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  REQUIRE(bind(fd.get(), reinterpret_cast<const sockaddr*>(&source), sizeof source) == 0);
  if (::connect(fd.get(), reinterpret_cast<const sockaddr*>(&target), sizeof target) != 0)
    return {};
  return fd;
}

bool BridgeProcess::logs(const std::string& text) const {
  return eventually([&] { return process->err().find(text) != std::string::npos; });
}

std::string entry(const std::string& name, const std::string& more) {
  return fmt::format("[tcp.{}]\ndevice = 'p'\nlisten = 0\n{}\n", name, more);
}

bool ends_in_reset(int fd) {
  // A reset may come before connect() has returned.
  if (fd < 0) return true;
  char buffer[65536];
  pollfd watched{fd, POLLIN, 0};
  while (poll(&watched, 1, std::chrono::milliseconds(patience).count()) > 0) {
    const ssize_t size = read(fd, buffer, sizeof buffer);
    if (size <= 0) return size < 0 && errno == ECONNRESET;
  }
  return false;
}

Command python(const std::string& script, std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(), {"/usr/bin/python3", "-u", "-c", script});
  return {arguments};
}

std::string output_of(const Command& command) {
  const Outcome outcome = run(command);
  INFO(outcome.out + outcome.err);
  REQUIRE(outcome.status == 0);
  return outcome.out;
}

}  // namespace hwd::test
