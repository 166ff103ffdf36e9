#include "hal/core/gpio_line.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/ioctl.h>

#include <mutex>
#include <set>
#include <utility>

#include "protocol/core/file_identity.hpp"
#include "protocol/core/text.hpp"

namespace hwd::modules {
namespace {

// The kernel grants no longer queue than this.
constexpr std::uint32_t longest_edge_queue = 1024;

struct Chip {
  UniqueFd fd;
  gpiochip_info info{};

  std::string title() const { return fmt::format("{} ({})", info.name, printable(info.label)); }

  gpio_v2_line_info line(std::uint32_t offset) const {
    gpio_v2_line_info found{.offset = offset};
    if (::ioctl(fd.get(), GPIO_V2_GET_LINEINFO_IOCTL, &found) != 0) {
      fail_to("list the lines of", title());
    }
    return found;
  }
};

Chip open_chip(const std::string& path) {
  Chip chip{open_file(path, O_RDWR | O_NONBLOCK)};
  if (::ioctl(chip.fd.get(), GPIO_GET_CHIPINFO_IOCTL, &chip.info) != 0) {
    fail(errno, path + " is not a GPIO chip");
  }
  return chip;
}

struct Chips {
  std::vector<Chip> opened;
  /// Why other chips could not be opened, worded as the end of a sentence.
  std::string unopened;
};

/// The one chip that the config names, or else all that this process may open.
Chips find_chips(const std::optional<std::string>& wanted) {
  Chips chips;
  if (wanted && wanted->starts_with('/')) {
    chips.opened.push_back(open_chip(*wanted));
    return chips;
  }
  std::vector<std::string> labels;
  std::vector<std::string> titles;
  for (const auto& path : one_name_each(matching_paths("/dev/gpiochip*"))) {
    try {
      auto chip = open_chip(path);
      labels.emplace_back(chip.info.label);
      const bool is_wanted = !wanted || wanted == chip.info.label || wanted == chip.info.name ||
                             identity_of("/dev/" + *wanted) == identity_of(path);
      if (!is_wanted) continue;
      titles.push_back(chip.title());
      chips.opened.push_back(std::move(chip));
    } catch (const std::exception& failure) {
      chips.unopened += std::string("; ") + failure.what();
    }
  }
  if (!wanted && chips.opened.empty()) fail(ENOENT, "found no GPIO chip" + chips.unopened);
  if (chips.opened.empty()) {
    fail(ENOENT, fmt::format("no GPIO chip has the label '{}'{}{}", *wanted, chips.unopened,
                             did_you_mean(*wanted, labels)));
  }
  if (wanted && chips.opened.size() > 1) {
    fail(EINVAL, fmt::format("the chip label '{}' is ambiguous: {}; give the chip's path", *wanted,
                             joined(titles)));
  }
  return chips;
}

struct Line {
  const Chip* chip;
  std::uint32_t offset;

  std::string title() const { return fmt::format("line {} of {}", offset, chip->title()); }
};

Line find_line(const Chips& chips, const LineConfig& config) {
  if (config.offset) {
    const Chip& chip = chips.opened.front();
    if (*config.offset >= chip.info.lines) {
      fail(EINVAL, fmt::format("{} has {} lines, and so no line {}", chip.title(), chip.info.lines,
                               *config.offset));
    }
    return {&chip, static_cast<std::uint32_t>(*config.offset)};
  }
  std::vector<Line> found;
  std::vector<std::string> names;
  for (const auto& chip : chips.opened) {
    for (std::uint32_t offset = 0; offset < chip.info.lines; ++offset) {
      names.emplace_back(chip.line(offset).name);
      if (names.back() == config.line) found.push_back({&chip, offset});
    }
  }
  if (found.empty()) {
    fail(ENOENT, fmt::format("no GPIO line is named '{}'{}{}", config.line, chips.unopened,
                             did_you_mean(config.line, names)));
  }
  if (found.size() > 1) {
    fail(EINVAL,
         fmt::format("the line name '{}' is ambiguous: {} and {}; give `chip` and an offset",
                     config.line, found[0].title(), found[1].title()));
  }
  return found.front();
}

[[noreturn]] void fail_request(const Line& line, const LineUse& use) {
  if (errno == EBUSY) {
    const std::string consumer = line.chip->line(line.offset).consumer;
    fail(EBUSY,
         fmt::format("{} is busy: it is used by '{}'{}", line.title(),
                     consumer.empty() ? "the kernel" : printable(consumer), use.advice_if_busy));
  }
  if ((errno == ENXIO || errno == ENODEV) && (use.flags & GPIO_V2_LINE_FLAG_EDGE_RISING)) {
    // This fails by itself if the chip is gone.
    line.chip->line(line.offset);
    fail(ENOTSUP, line.title() + " cannot interrupt; give `poll_ms` to have it polled");
  }
  fail_to("request", line.title());
}

UniqueFd request_line(const LineConfig& config, const LineUse& use) {
  const auto chips = find_chips(config.chip);
  const Line line = find_line(chips, config);

  gpio_v2_line_request request{};
  request.num_lines = 1;
  request.offsets[0] = line.offset;
  request.event_buffer_size = longest_edge_queue;
  config.consumer.copy(request.consumer, sizeof request.consumer - 1);
  request.config.flags = config.flags | use.flags;
  // With the level in the request, the line is never an output at the wrong one.
  if (use.flags & GPIO_V2_LINE_FLAG_OUTPUT) {
    request.config.num_attrs = 1;
    request.config.attrs[0] = {{.id = GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES}, 1};
    request.config.attrs[0].attr.values = use.value ? 1 : 0;
  }
  if (::ioctl(line.chip->fd.get(), GPIO_V2_GET_LINE_IOCTL, &request) != 0) fail_request(line, use);
  return UniqueFd(request.fd);
}

/// The lines that have been read. A device that is opened again with its bus still broken must not
/// pass for one that never could be read.
class ReadableLines {
 public:
  void add(const std::string& key) {
    const std::lock_guard lock(mutex_);
    keys_.insert(key);
  }
  bool contains(const std::string& key) {
    const std::lock_guard lock(mutex_);
    return keys_.contains(key);
  }

 private:
  std::mutex mutex_;
  std::set<std::string> keys_;
};

ReadableLines& readable_lines() {
  // It is never destroyed, since a device's thread may outlast main().
  static auto* const only = new ReadableLines;
  return *only;
}

}  // namespace

LineConfig::LineConfig(Host host)
    : line(host.text("line").value_or("")),
      chip(host.text("chip")),
      offset(host.integer("line")),
      consumer(host.text("consumer").value_or(std::string("hwd:") + host->device_name)) {
  if (line.empty()) fail(EINVAL, "`line` must be a line's name, or its offset on `chip`");
  if (offset && *offset < 0) fail(EINVAL, "`line` cannot be negative");
  if (offset && !chip) fail(EINVAL, "`line` is an offset, so `chip` must say on which chip");
  if (host.flag("active_low")) flags |= GPIO_V2_LINE_FLAG_ACTIVE_LOW;
  if (host.text("drive") == "open-drain") flags |= GPIO_V2_LINE_FLAG_OPEN_DRAIN;
  if (host.text("drive") == "open-source") flags |= GPIO_V2_LINE_FLAG_OPEN_SOURCE;
}

HeldLine::HeldLine(Host host, const LineUse& use) : fd_(host.take("line")) {
  const LineConfig config(host);
  key_ = fmt::format("{} {} {}", host->device_name, config.chip.value_or(""), config.line);
  is_readable_ = readable_lines().contains(key_);
  is_resumed_ = fd_ && (try_read().has_value() || errno != ENODEV);
  if (!is_resumed_) fd_ = request_line(config, use);
  probe();
  host.keep("line", fd_);
}

std::optional<bool> HeldLine::try_read() {
  gpio_v2_line_values values{.mask = 1};
  if (::ioctl(fd_.get(), GPIO_V2_LINE_GET_VALUES_IOCTL, &values) != 0) return std::nullopt;
  if (!std::exchange(is_readable_, true)) readable_lines().add(key_);
  return (values.bits & 1) != 0;
}

bool HeldLine::read() {
  const auto level = try_read();
  if (!level) fail_to("read", "the GPIO line");
  return *level;
}

void HeldLine::drive(bool value) {
  gpio_v2_line_values values{.bits = value ? 1U : 0U, .mask = 1};
  if (::ioctl(fd_.get(), GPIO_V2_LINE_SET_VALUES_IOCTL, &values) != 0) {
    fail_to("set", "the GPIO line");
  }
  probe();
}

void HeldLine::probe() {
  if (try_read().has_value()) return;
  if (errno == ENODEV) fail(ENODEV, "the GPIO chip is gone");
  const bool is_bus_error = errno == ENXIO || errno == EREMOTEIO || errno == ETIMEDOUT;
  if (is_readable_ || is_bus_error) fail_to("read", "the GPIO line back from its chip");
}

}  // namespace hwd::modules
