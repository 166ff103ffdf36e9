#include <getopt.h>

#include "bridge/bridge.hpp"
#include "protocol/core/text.hpp"
#include "runtime/process.hpp"

namespace hwd::bridge {
namespace {

constexpr const char* program = "hwd-bridge";
constexpr const char* usage = R"(Usage: hwd-bridge [OPTION]...
Offers hwd's serial ports over TCP (raw, as RFC 2217, or as a Modbus gateway),
and any of its devices to an MQTT broker. Stays in the foreground.

  --config FILE    the config (/etc/hwd/bridge.toml)
  --socket PATH    hwd's socket (HWD_SOCKET, else /run/hwd/hwd.sock)
  --state-dir DIR  where MQTT keeps its place in each inbox (/var/lib/hwd-bridge)
  --check          judge the config, open nothing, and exit
  --version        print the version
  --help           print this

SIGHUP reloads the config. SIGTERM and SIGINT stop the bridge.

Example: hwd-bridge --check --config bridge.toml
)";

struct Invocation {
  enum Action { serve, check, print_version, print_help, misuse };
  Action action = serve;
  Options options;
};

Invocation parse_arguments(int argc, char** argv) {
  constexpr option known[] = {{"config", required_argument, nullptr, 'c'},
                              {"socket", required_argument, nullptr, 's'},
                              {"state-dir", required_argument, nullptr, 'd'},
                              {"check", no_argument, nullptr, 'k'},
                              {"version", no_argument, nullptr, 'v'},
                              {"help", no_argument, nullptr, 'h'},
                              {}};
  Invocation invocation;
  FlagValues given(program);
  const auto take = [&given](const char* flag, std::string& value) {
    value = optarg;
    return given.accept(flag, value);
  };
  for (int found; (found = getopt_long(argc, argv, "c:h", known, nullptr)) != -1;) {
    if (found == 'h') return {Invocation::print_help};
    if (found == 'v') return {Invocation::print_version};
    if (found == 'k') invocation.action = Invocation::check;
    if (found == '?' || (found == 'c' && !take("config", invocation.options.config_file)) ||
        (found == 's' && !take("socket", invocation.options.socket)) ||
        (found == 'd' && !take("state-dir", invocation.options.state_dir))) {
      return {Invocation::misuse};
    }
  }
  if (optind == argc) return invocation;
  fmt::print(stderr, "{}: unexpected '{}'; a config goes after --config\n", program,
             excerpt(argv[optind]));
  return {Invocation::misuse};
}

void serve(const Options& options) {
  prepare_process();
  Loop loop;
  const Bridge bridge(loop, options);
  loop.run();
  block_signals();
}

void check_config(const Options& options) {
  fmt::print("{} is good. {}\n", printable(options.config_file), load_config(options).summary());
}

int perform(const Invocation& invocation) {
  switch (invocation.action) {
    case Invocation::serve:
      serve(invocation.options);
      break;
    case Invocation::check:
      check_config(invocation.options);
      break;
    case Invocation::print_version:
      fmt::print("{} {}\n", program, HWD_VERSION);
      break;
    case Invocation::print_help:
      fmt::print("{}", usage);
      break;
    case Invocation::misuse:
      fmt::print(stderr, "Try '{} --help'.\n", program);
      return 2;
  }
  return 0;
}

}  // namespace
}  // namespace hwd::bridge

int main(int argc, char** argv) {
  using namespace hwd;
  log::set_program(bridge::program);
  int status = 1;
  try {
    status = bridge::perform(bridge::parse_arguments(argc, argv));
  } catch (const std::exception& error) {
    log::error("{}", error.what());
  }
  log::flush();
  // A thread that still reads the config must not meet destroyed statics.
  if (Worker::any_abandoned()) std::_Exit(status);
  return status;
}
