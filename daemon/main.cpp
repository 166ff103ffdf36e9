#include <getopt.h>

#include <algorithm>
#include <cstdio>

#include "daemon/daemon.hpp"
#include "protocol/core/text.hpp"
#include "runtime/process.hpp"

using namespace hwd;
using namespace hwd::daemon;

namespace {

constexpr const char* usage = R"(Usage: hwd [OPTION]...
Shares this board's LEDs, GPIO lines, serial ports and Beidou terminals among
programs. It stays in the foreground, and logs to standard error.

Examples:
  hwd --check --config new.toml
  hwd --config examples/demo.toml --socket ./hwd.sock --state-dir ./state

Options:
  --config FILE      the config; /etc/hwd/hwd.toml unless given
  --socket PATH      where to listen; else the config's, else /run/hwd/hwd.sock
  --state-dir DIR    where to store messages, LED states and counts; else the
                     config's, else systemd's, else /var/lib/hwd
  --hal-path DIR     look for modules here first; may be repeated
  --check            judge the config and its modules, touch no hardware, and
                     exit
  --print-reference  print the protocol's reference page
  --version          print the version
  --help             print this

SIGHUP reloads the config. SIGTERM and SIGINT stop the daemon.
)";

struct Invocation {
  enum Action { serve, check, print_reference, print_version, print_help, misuse };
  Action action = serve;
  Options options;
};

Invocation parse_arguments(int argc, char** argv) {
  constexpr option known[] = {
      {"config", required_argument, nullptr, 'c'},
      {"socket", required_argument, nullptr, 's'},
      {"state-dir", required_argument, nullptr, 'd'},
      {"hal-path", required_argument, nullptr, 'p'},
      {"check", no_argument, nullptr, Invocation::check},
      {"print-reference", no_argument, nullptr, Invocation::print_reference},
      {"version", no_argument, nullptr, Invocation::print_version},
      {"help", no_argument, nullptr, 'h'},
      {}};
  Invocation invocation;
  FlagValues given("hwd");
  for (int found; (found = getopt_long(argc, argv, "c:h", known, nullptr)) != -1;) {
    const option* const which = std::ranges::find(known, found, &option::val);
    if (which != std::end(known) && which->has_arg &&
        !given.accept(which->name, optarg, found == 'p')) {
      return {Invocation::misuse};
    }
    switch (found) {
      case 'c':
        invocation.options.config_file = optarg;
        break;
      case 's':
        invocation.options.socket = optarg;
        break;
      case 'd':
        invocation.options.state_dir = optarg;
        break;
      case 'p':
        invocation.options.hal_path.emplace_back(optarg);
        break;
      case 'h':
        return {Invocation::print_help};
      case '?':
        return {Invocation::misuse};
      default:
        if (invocation.action != Invocation::serve && invocation.action != found) {
          fmt::print(stderr, "hwd: give only one of --check, --print-reference and --version\n");
          return {Invocation::misuse};
        }
        invocation.action = static_cast<Invocation::Action>(found);
    }
  }
  if (optind == argc) return invocation;
  fmt::print(stderr, "hwd: unexpected '{}'; a config goes after --config\n", excerpt(argv[optind]));
  return {Invocation::misuse};
}

int check_config(const Options& options) {
  const Config config = load_config(options);
  for (const std::string& problem : config.problems) log::error("{}", problem);
  if (!config.problems.empty()) return 1;
  fmt::print("{} is good: {} device{}\n", printable(options.config_file), config.devices.size(),
             config.devices.size() == 1 ? "" : "s");
  return 0;
}

int serve(const Options& options) {
  prepare_process();
  preload_encodings();
  auto kept = std::make_shared<FdStore>();
  Loop loop;
  Config config = load_config(options);
  Daemon daemon(loop, std::move(kept), options, std::move(config));
  loop.run();
  block_signals();
  return 0;
}

int perform(const Invocation& invocation) {
  switch (invocation.action) {
    case Invocation::serve:
      return serve(invocation.options);
    case Invocation::check:
      return check_config(invocation.options);
    case Invocation::print_reference:
      fmt::print("{}", api::reference_page(built_in_interfaces()));
      break;
    case Invocation::print_version:
      fmt::print("hwd {}\n", HWD_VERSION);
      break;
    case Invocation::print_help:
      fmt::print("{}", usage);
      break;
    case Invocation::misuse:
      fmt::print(stderr, "Try 'hwd --help'.\n");
      return 2;
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) {
  int status = 1;
  try {
    status = perform(parse_arguments(argc, argv));
  } catch (const std::exception& error) {
    log::error("{}", error.what());
  }
  log::flush();
  // A thread that is stuck in a module must not meet destroyed statics.
  if (Worker::any_abandoned()) std::_Exit(status);
  return status;
}
