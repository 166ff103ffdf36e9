#include "hal/led/trigger.hpp"

#include <fmt/format.h>

#include <filesystem>
#include <iterator>
#include <sstream>

#include "protocol/core/text.hpp"

namespace hwd::modules {
namespace {

// They are listed in an order in which they can be written back.
constexpr std::string_view setting_files =
    "delay_on delay_off invert "             // timer, oneshot, heartbeat
    "pattern hr_pattern hw_pattern repeat "  // pattern
    "inverted desired_brightness gpio "      // gpio, backlight
    "duration state "                        // transient
    "ttyname cts dsr dcd rng "               // tty
    "device_name link link_10 link_100 link_1000 link_2500 link_5000 link_10000 "  // netdev
    "half_duplex full_duplex rx tx rx_err tx_err interval";

std::vector<std::string> setting_files_in(const std::string& directory) {
  std::istringstream names{std::string(setting_files)};
  std::vector<std::string> files(std::istream_iterator<std::string>(names), {});
  std::error_code not_usbport;
  for (const auto& port : std::filesystem::directory_iterator(directory + "/ports", not_usbport)) {
    files.push_back("ports/" + port.path().filename().string());
  }
  return files;
}

/// Lines of "attribute value", the trigger first.
std::string describe(const std::string& directory, const std::string& trigger) {
  std::string lines = "trigger " + trigger + "\n";
  if (trigger == "none") return lines;
  for (const std::string& file : setting_files_in(directory)) {
    const std::string content = read_small_file(directory + "/" + file).value_or("");
    const auto value = trimmed(content.c_str());  // usbport's files end in a zero byte
    if (!value.empty()) lines += fmt::format("{} {}\n", file, value);
  }
  return lines;
}

}  // namespace

OriginalTrigger::OriginalTrigger(Host host, std::string directory, const std::string& current,
                                 std::int64_t maximum)
    : host_(host),
      directory_(std::move(directory)),
      maximum_(std::to_string(maximum)),
      record_(host, "trigger-" + base_name(real_path(directory_))) {
  auto text = record_.read();
  if (!text || !text->starts_with("trigger ")) {
    text = describe(directory_, current);
    record_.write(*text, "the LED's own trigger in a crash");
  }
  std::istringstream lines(*text);
  std::string attribute;
  lines >> attribute >> name_;
  for (std::string value; lines >> attribute && std::getline(lines >> std::ws, value);) {
    settings_.emplace_back(attribute, value);
  }
}

bool OriginalTrigger::restore() const {
  if (!put("trigger", name_)) return false;
  // These triggers run all the time, and take a brightness as the one to blink at.
  if (name_ == "heartbeat" || name_ == "activity") put("brightness", maximum_);
  for (const auto& [attribute, value] : settings_) put(attribute, value);
  return true;
}

bool OriginalTrigger::put(const std::string& attribute, const std::string& value) const {
  try {
    // With a newline, the longest name of a network interface is too long.
    write_small_file(directory_ + "/" + attribute,
                     attribute == "device_name" ? value : value + "\n");
    return true;
  } catch (const std::exception& failure) {
    host_.log(HWD_LOG_WARNING, fmt::format("its {} '{}' was not restored: {}", attribute,
                                           excerpt(value), failure.what()));
    return false;
  }
}

}  // namespace hwd::modules
