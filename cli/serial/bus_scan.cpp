// serialctl scan: a search for units at each of the settings that the user names.
#include <fmt/ranges.h>

#include "cli/serial/io.hpp"
#include "cli/serial/unit_search.hpp"
#include "hal/modbus/rtu.hpp"
#include "protocol/serial/api.hpp"

namespace hwd::cli {
namespace {

// hwd adds the time on the wire. At 19200 baud, 247 ids must take at most 20 s.
constexpr std::chrono::milliseconds usual_scan_wait{40};

std::set<unsigned> units_from(const Invocation& in) {
  std::set<unsigned> units;
  for (const std::string& range : read_list(in.text("--units", "1-247"))) {
    const std::size_t dash = range.find('-');
    const auto first = read_integer(range.substr(0, dash), "a unit", 1, 255);
    const auto last = dash == range.npos
                          ? first
                          : read_integer(range.substr(dash + 1), "the end of a range", first, 255);
    for (auto unit = first; unit <= last; ++unit) units.insert(static_cast<unsigned>(unit));
  }
  if (units.empty())
    throw UsageError("--units names no unit: give ids or ranges, such as 1-10,247");
  return units;
}

/// Each rate with each format. What the user did not give is left empty.
std::vector<LineRequest> changes_from(const Invocation& in) {
  std::vector<LineRequest> rates;
  for (const std::string& rate : read_list(in.text("--baud")))
    rates.push_back({.baud = read_integer(rate, "a baud rate", 1, 100'000'000)});
  std::vector<LineRequest> formats;
  for (const std::string& format : read_list(in.text("--format")))
    formats.push_back(read_format(format));
  if (rates.empty()) rates.emplace_back();
  if (formats.empty()) formats.emplace_back();
  std::vector<LineRequest> changes;
  for (const LineRequest& rate : rates) {
    for (const LineRequest& format : formats) changes.push_back(rate.with(format));
  }
  return changes;
}

std::string rate_and_format(const LineRequest& settings) {
  return fmt::format("{} {}", settings.baud.value(), format_of(settings));
}

class BusScan {
 public:
  explicit BusScan(Invocation& in)
      : in_(in),
        name_(in.text("NAME")),
        units_(units_from(in)),
        wait_(in.device_timeout().value_or(usual_scan_wait)) {}

  int run() {
    const std::vector<LineRequest> changes = changes_from(in_);
    const LineRequest own = present_settings();
    std::vector<LineRequest> wanted;
    for (const LineRequest& change : changes) {
      if (!std::ranges::count(wanted, own.with(change))) wanted.push_back(own.with(change));
    }
    // The port's own settings need no lock, so other programs go on meanwhile.
    if (std::erase(wanted, own) > 0) search_at(own);
    if (!wanted.empty()) search_under_lock(wanted);
    if (!in_.json()) print_config();
    if (!findings_.empty()) return 0;
    warn(
        "no unit answered: check power and wiring, swap A and B, or try other --baud and --format");
    return exit_failed;
  }

 private:
  struct Finding {
    LineRequest settings;
    std::set<unsigned> units;
  };

  /// Only the rate and the format.
  LineRequest present_settings() {
    const auto all = from_tree<LineRequest>(in_.call<api::GetPortStatus>(named_device(in_)));
    return {all.baud, all.data_bits, all.parity, all.stop_bits};
  }

  template <class Method>
  void call(const Method& params) {
    Json all = json_tree(params);
    all.update(named_device(in_));
    call_port(in_, Method::info.name, all, time_for_a_turn);
  }

  /// hwd puts the settings back when the lock ends, and so also when this program is killed.
  void search_under_lock(const std::vector<LineRequest>& wanted) {
    progress_.show("waiting for the lock on " + name_);
    call(api::OpenPort{{.exclusive = true}, time_for_a_turn});
    for (const LineRequest& settings : wanted) {
      if (change_to(settings)) search_at(settings);
    }
    call(api::ClosePort());
    try {
      // This changes nothing, and its turn comes after the old settings are back.
      call(api::ConfigurePort());
    } catch (const Error& error) {
      if (error.name() != errors::busy) throw;
    }
  }

  bool change_to(const LineRequest& settings) try {
    call(api::ConfigurePort{.settings = settings, .temporary = true});
    return true;
  } catch (const Error& error) {
    if (error.name() != errors::unsupported) throw;
    tell(fmt::format("{} is left out: {}", rate_and_format(settings), error.what()));
    return false;
  }

  void search_at(const LineRequest& settings) {
    const std::string line = rate_and_format(settings);
    if (!progress_.visible())
      warn(fmt::format("asking {} at {}", counted(units_.size(), "id"), line));
    Finding finding{settings};
    const auto asking = [&](unsigned unit, std::size_t done) {
      progress_.show(fmt::format("{} {} unit {}, {} found", line, bar(done, units_.size(), 30),
                                 unit, finding.units.size()));
    };
    const auto found = [&](const FoundUnit& unit) {
      insist_on(settings);
      finding.units.insert(unit.unit);
      print(unit, settings);
    };
    UnitSearch(in_, wait_,
               {asking, found, [&](const std::string& text) { tell(line + ": " + text); }})
        .run(units_);
    progress_.clear();
    insist_on(settings);
    if (!finding.units.empty()) findings_.push_back(finding);
  }

  /// Another program can change the settings, and so does the end of a lock that is revoked.
  void insist_on(const LineRequest& settings) {
    if (present_settings() == settings) return;
    throw std::runtime_error(
        fmt::format("the settings of '{}' were changed during the scan at {}: run it again", name_,
                    rate_and_format(settings)));
  }

  void tell(const std::string& warning) {
    progress_.clear();
    warn(warning);
  }

  void print(const FoundUnit& found, const LineRequest& settings) {
    progress_.clear();
    Json json{{"unit", found.unit},
              {"baud", *settings.baud},
              {"format", format_of(settings)},
              {"slow", found.is_slow}};
    set_if_known(json, "exception", found.exception);
    if (in_.json()) return say_json(dump_json(json));
    std::string text = fmt::format("unit {} answers at {}", found.unit, rate_and_format(settings));
    if (found.exception) {
      text += fmt::format(", with exception {} ({})", *found.exception,
                          modbus::exception_name(*found.exception));
    }
    say(found.is_slow ? text + ", later than " + time_span(wait_) : text);
  }

  void print_config() const {
    for (const auto& [settings, units] : findings_) {
      say("");
      say(fmt::format("# For unit{} {}, put this under [serial.{}] in the config:",
                      units.size() == 1 ? "" : "s", fmt::join(units, ", "), name_));
      say(fmt::format("baud = {}", *settings.baud));
      say(fmt::format(R"(format = "{}")", format_of(settings)));
      say(R"(framing = "modbus-rtu")");
    }
  }

  Invocation& in_;
  const std::string name_;
  const std::set<unsigned> units_;
  const std::chrono::milliseconds wait_;
  std::vector<Finding> findings_;
  StatusLine progress_;
};

}  // namespace

int serial_scan(Invocation& in) { return BusScan(in).run(); }

}  // namespace hwd::cli
