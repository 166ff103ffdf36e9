// An input or an output on a line of the GPIO character device.
#include <algorithm>
#include <array>

#include "hal/core/gpio_line.hpp"

using namespace hwd;
using namespace hwd::modules;

namespace {

LineUse use_for(const hwd_gpio_request& request) {
  LineUse use{.flags = request.output ? GPIO_V2_LINE_FLAG_OUTPUT : GPIO_V2_LINE_FLAG_INPUT,
              .value = request.value != 0};
  if (request.edges) use.flags |= GPIO_V2_LINE_FLAG_EDGE_RISING | GPIO_V2_LINE_FLAG_EDGE_FALLING;
  if (request.bias == HWD_BIAS_PULL_UP) use.flags |= GPIO_V2_LINE_FLAG_BIAS_PULL_UP;
  if (request.bias == HWD_BIAS_PULL_DOWN) use.flags |= GPIO_V2_LINE_FLAG_BIAS_PULL_DOWN;
  if (request.bias == HWD_BIAS_DISABLED) use.flags |= GPIO_V2_LINE_FLAG_BIAS_DISABLED;
  return use;
}

class ChipLine : public Device {
 public:
  using Device::Device;

  void request(hwd_gpio_request* request) {
    line_.emplace(host, use_for(*request));
    request->resumed = line_->is_resumed();
    request->edge_fd = line_->fd();
  }

  void get(int* value) { *value = line_->read(); }
  void set(int value) { line_->drive(value != 0); }
  void probe() { line_->probe(); }

  static int read_edges(void* device, hwd_gpio_edge* edges, std::uint32_t room) {
    std::array<gpio_v2_line_event, 256> events;
    const auto size = ::read(static_cast<ChipLine*>(device)->line_->fd(), events.data(),
                             std::min<std::size_t>(room, events.size()) * sizeof events[0]);
    if (size < 0) return errno == EAGAIN || errno == EINTR ? 0 : -errno;
    const std::size_t count = size / sizeof events[0];
    std::transform(events.begin(), events.begin() + count, edges, [](const auto& event) {
      return hwd_gpio_edge{event.timestamp_ns, event.line_seqno,
                           event.id == GPIO_V2_LINE_EVENT_RISING_EDGE};
    });
    return static_cast<int>(count);
  }

 private:
  std::optional<HeldLine> line_;
};

constexpr hwd_gpio_ops ops{.size = sizeof ops,
                           .request = entry<&ChipLine::request>,
                           .get = entry<&ChipLine::get>,
                           .set = entry<&ChipLine::set>,
                           .read_edges = ChipLine::read_edges};

}  // namespace

constexpr hwd_module hwd_module_info{HWD_MODULE_HEADER,
                                     .id = "gpio.chip",
                                     .name = "Line of a GPIO chip",
                                     .author = author,
                                     .config = line_keys,
                                     .check = check_config<LineConfig>,
                                     .open = open_device<ChipLine>,
                                     .probe = entry<&ChipLine::probe>,
                                     .close = close_device<ChipLine>,
                                     .gpio = &ops};
