// Runs schedules, one after another. scripts/simulate describes the options.
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <map>
#include <sstream>

#include "tests/simulation/schedule.hpp"
#include "tests/simulation/subjects/subjects.hpp"

using namespace hwd::sim;

namespace {

constexpr std::uint64_t most_failures_shown = 5;

struct Run {
  std::uint64_t first = 1;
  std::uint64_t count = UINT64_MAX;
  std::optional<double> seconds;
  bool is_traced = false;
  Narrowing narrowing;
};

/// What is printed if the process dies.
std::string last_words;

void on_fatal_signal(int number) {
  std::fflush(stdout);
  std::ignore = write(STDOUT_FILENO, last_words.data(), last_words.size());
  std::signal(number, SIG_DFL);
  std::raise(number);
}

/// The steady clock is the simulated one.
double real_seconds() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

Faults faults_named(const std::string& list) {
  Faults faults;
  std::istringstream names(list == "none" ? "" : list);
  for (std::string name; std::getline(names, name, ',');) {
    const auto* const found = std::ranges::find(fault_names, name);
    if (found == std::end(fault_names)) throw std::invalid_argument("there is no fault " + name);
    faults[found - fault_names] = true;
  }
  return faults;
}

Run read_options(const std::vector<std::string>& words) {
  Run run;
  for (std::size_t i = 0; i < words.size(); i += 2) {
    if (i + 1 == words.size()) throw std::invalid_argument(words[i] + " needs a value");
    const std::string& value = words[i + 1];
    if (words[i] == "--first") {
      run.first = std::stoull(value);
    } else if (words[i] == "--seeds") {
      run.count = std::stoull(value);
    } else if (words[i] == "--seconds") {
      run.seconds = std::stod(value);
    } else if (words[i] == "--replay") {
      run.first = std::stoull(value);
      run.count = 1;
      run.is_traced = true;
    } else if (words[i] == "--faults") {
      run.narrowing.faults = faults_named(value);
    } else if (words[i] == "--only" &&
               std::ranges::count(subject_kinds, value, &SubjectKind::name) > 0) {
      run.narrowing.subject = value;
    } else {
      throw std::invalid_argument(fmt::format("'{} {}' is not known", words[i], value));
    }
  }
  return run;
}

int simulate(const Run& run) {
  const double began = real_seconds();
  std::uint64_t done = 0;
  std::uint64_t failed = 0;
  std::map<std::string, std::uint64_t> by_rule;
  for (; done < run.count && (!run.seconds || real_seconds() - began < *run.seconds); ++done) {
    const std::uint64_t seed = run.first + done;
    last_words = fmt::format("seed {}: the process died\n", seed);
    const auto broken = run_schedule(seed, run.narrowing, run.is_traced);
    if (!broken) continue;
    ++failed;
    if (++by_rule[broken->substr(0, broken->find(':'))] > most_failures_shown) continue;
    fmt::print("seed {}: {}\n", seed, *broken);
    std::fflush(stdout);
  }
  reset_world(0, false);
  if (run.is_traced) return failed > 0;
  for (const auto& [rule, count] : by_rule) fmt::print("{} broke: {}\n", count, rule);
  fmt::print("seeds {} to {}: {} broke a rule; {:.0f} a second\n", run.first, run.first + done - 1,
             failed, static_cast<double>(done) / (real_seconds() - began));
  return failed > 0;
}

}  // namespace

int main(int argc, char** argv) try {
  const Run run = read_options({argv + 1, argv + argc});
  for (const int number : {SIGSEGV, SIGABRT}) std::signal(number, on_fatal_signal);
  std::signal(SIGPIPE, SIG_IGN);
  // In memory, since the daemon's database waits for the disk.
  std::string scratch = "/dev/shm/hwd-simulation-XXXXXX";
  if (!mkdtemp(scratch.data())) throw std::system_error(errno, std::generic_category(), scratch);
  std::filesystem::current_path(scratch);
  const int status = simulate(run);
  std::filesystem::remove_all(scratch);
  return status;
} catch (const std::exception& error) {
  fmt::print(stderr, "simulate: {}\n{}", error.what(), last_words);
  return 2;
}
