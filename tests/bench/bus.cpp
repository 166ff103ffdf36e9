#include <fcntl.h>
#include <poll.h>

#include <algorithm>
#include <numeric>
#include <thread>

#include "hal/modbus/values.hpp"
#include "tests/bench/rig.hpp"
#include "tests/support/pty.hpp"
#include "tests/support/wait.hpp"

namespace hwd::bench {
namespace {

constexpr std::uint32_t bus_baud = 19'200;
constexpr std::chrono::seconds bus_run{1};
// A unit's first few time-outs are waited out in full, before hwd knows that it is dead.
constexpr std::chrono::seconds time_to_back_off{5};
// A dead unit is tried at least every 15 s, and several of those tries must count.
constexpr std::chrono::seconds dead_unit_run{60};
const std::string bus_question = modbus::frame_of(1, modbus::read_pdu(3, 0, 2));
const std::string bus_answer = modbus::frame_of(1, '\x03' + modbus::packed(3, modbus::Values(2)));

/// Plays unit 1, which answers when a real line would have carried both frames and the gap between
/// them.
std::jthread play_unit(const test::Pty& line) {
  return std::jthread([&line](const std::stop_token& stop) {
    const std::chrono::microseconds on_the_wire((bus_question.size() + bus_answer.size()) *
                                                11'000'000 / bus_baud);
    while (!stop.stop_requested()) {
      if (pollfd input{line.master(), POLLIN, 0}; poll(&input, 1, 50) <= 0) continue;
      if (line.receive(bus_question.size()) != bus_question) continue;
      std::this_thread::sleep_for(on_the_wire + modbus::frame_gap(bus_baud));
      line.send(bus_answer);
    }
  });
}

/// Of a master that keeps the gap itself, as those on a bare port must.
double poll_rate(const std::string& path, std::chrono::seconds run = bus_run) {
  const UniqueFd port(open(path.c_str(), O_RDWR | O_NOCTTY));
  const auto start = Clock::now();
  int count = 0;
  for (; Clock::now() - start < run; ++count) {
    test::write_all(port.get(), bus_question);
    test::read_exactly(port.get(), bus_answer.size());
    std::this_thread::sleep_for(modbus::frame_gap(bus_baud));
  }
  return count / seconds_since(start);
}

/// The rate of each master, on the mirrors 0, 1 and so on in `dir`.
std::vector<double> poll_rates(const test::Scratch& dir, std::size_t count,
                               std::chrono::seconds run) {
  std::vector<double> rates(count);
  std::vector<std::jthread> masters;
  for (std::size_t i = 0; i < count; ++i)
    masters.emplace_back([&, i] { rates[i] = poll_rate(dir / std::to_string(i), run); });
  masters.clear();
  return rates;
}

double sum_of(const std::vector<double>& rates) { return std::reduce(rates.begin(), rates.end()); }

/// Asks unit 9, which is not there, again as soon as hwd has said so.
std::jthread poll_dead_unit(const Hwd& hwd) {
  return std::jthread([connection = hwd.connect()](const std::stop_token& stop) {
    const std::string line =
        request("serial.modbus", R"({"device":"bus","unit":9,"function":3,"address":0})");
    while (!stop.stop_requested()) {
      test::write_all(connection.get(), line);
      test::read_some(connection.get());
    }
  });
}

void measure_beside_dead_unit(const Hwd& hwd, const test::Scratch& dir) {
  const double alone = sum_of(poll_rates(dir, 3, time_to_back_off));
  const std::jthread poller = poll_dead_unit(hwd);
  poll_rates(dir, 3, time_to_back_off);
  const double beside = sum_of(poll_rates(dir, 3, dead_unit_run));
  report("Three masters beside one that polls a dead unit", fmt::format("{:.1f}/s", beside),
         fmt::format("without it {:.1f}/s", alone), fmt::format("{:.0f}%", 100 * beside / alone),
         "≥ 85%", beside >= 0.85 * alone);
}

}  // namespace

void measure_bus() {
  const test::Pty bare;
  const test::Pty shared;
  const test::Scratch dir;
  const std::jthread units[] = {play_unit(bare), play_unit(shared)};
  const Hwd hwd(
      fmt::format("[serial.bus]\npath='{0}'\nbaud={1}\nframing='modbus-rtu'\npty=['{2}/0','{2}/"
                  "1','{2}/2','{2}/3']\n",
                  shared.path(), bus_baud, dir.path().string()));
  double least_share = 1;
  const auto four_masters = [&] {
    const std::vector<double> rates = poll_rates(dir, 4, bus_run);
    const double total = sum_of(rates);
    least_share = std::min(least_share, std::ranges::min(rates) * 4 / total);
    return total;
  };
  const auto found = medians_in_turn({four_masters, [&] { return poll_rate(bare.path()); }});
  report("Four Modbus masters at 19200 baud, together", fmt::format("{:.1f}/s", found[0]),
         fmt::format("one on the bare port {:.1f}/s", found[1]),
         fmt::format("{:.0f}%", 100 * found[0] / found[1]), "≥ 95%", found[0] >= 0.95 * found[1]);
  report("The least that one of them gets, of an equal share",
         fmt::format("{:.0f}%", 100 * least_share), "", "", "≥ 80%", least_share >= 0.8);
  measure_beside_dead_unit(hwd, dir);
}

}  // namespace hwd::bench
