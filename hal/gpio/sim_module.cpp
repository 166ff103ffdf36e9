// Lines with no hardware behind them. An output drives the inputs on its wire, which number
// and queue their edges as the kernel does.
#include <sys/eventfd.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <mutex>
#include <vector>

#include "hal/core/support.hpp"
#include "protocol/core/text.hpp"

using namespace hwd;
using namespace hwd::modules;

namespace {

constexpr std::size_t queue_size = 1024;

std::uint64_t now_ns() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

class SimLine;

struct Board {
  /// Guards all lines.
  std::mutex mutex;
  std::vector<SimLine*> lines;
};

Board& board() {
  // It is never destroyed, since a device's thread may outlast main().
  static auto* const only = new Board;
  return *only;
}

class SimLine : public Device {
 public:
  explicit SimLine(Host link)
      : Device(link),
        wire_(link.text("wire").value_or(link->device_name)),
        active_low_(link.flag("active_low")),
        alarm_(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {
    if (!alarm_) fail_to("make", "an event descriptor");
  }

  ~SimLine() {
    const std::lock_guard lock(board().mutex);
    std::erase(board().lines, this);
    tell_inputs();
  }

  void request(hwd_gpio_request* request) {
    const std::lock_guard lock(board().mutex);
    if (const SimLine* const other = driver(); other && request->output) {
      fail(EBUSY, "the wire '" + excerpt(wire_) + "' is busy: it is driven by '" +
                      other->host->device_name + "'");
    }
    request->edge_fd = alarm_.get();
    request_ = *request;
    value_ = request_.output ? request_.value != 0 : sense();
    board().lines.push_back(this);
    tell_inputs();
  }

  void get(int* value) {
    const std::lock_guard lock(board().mutex);
    *value = value_;
  }

  void set(int value) {
    const std::lock_guard lock(board().mutex);
    value_ = value != 0;
    tell_inputs();
  }

  static int read_edges(void* device, hwd_gpio_edge* edges, std::uint32_t room) {
    auto& self = *static_cast<SimLine*>(device);
    const std::lock_guard lock(board().mutex);
    const auto count = static_cast<int>(std::min<std::size_t>(room, self.edges_.size()));
    std::copy_n(self.edges_.begin(), count, edges);
    self.edges_.erase(self.edges_.begin(), self.edges_.begin() + count);
    if (eventfd_t ignored = 0; self.edges_.empty()) eventfd_read(self.alarm_.get(), &ignored);
    return count;
  }

 private:
  const SimLine* driver() const {
    const auto found = std::ranges::find_if(board().lines, [this](const SimLine* line) {
      return line->wire_ == wire_ && line->request_.output;
    });
    return found == board().lines.end() ? nullptr : *found;
  }

  bool sense() const {
    const SimLine* const output = driver();
    const bool is_high =
        output ? output->value_ != output->active_low_ : request_.bias == HWD_BIAS_PULL_UP;
    return is_high != active_low_;
  }

  void tell_inputs() const {
    for (SimLine* line : board().lines) {
      if (line->wire_ == wire_ && !line->request_.output) line->follow_wire();
    }
  }

  void follow_wire() {
    if (sense() == value_) return;
    value_ = !value_;
    if (!request_.edges) return;
    if (edges_.size() == queue_size) edges_.pop_front();
    edges_.push_back({now_ns(), ++sequence_, value_});
    eventfd_write(alarm_.get(), 1);
  }

  std::string wire_;
  bool active_low_;
  /// It is readable while there is an edge to read.
  UniqueFd alarm_;
  hwd_gpio_request request_{};
  bool value_ = false;
  std::uint32_t sequence_ = 0;
  std::deque<hwd_gpio_edge> edges_;
};

constexpr hwd_field keys[] = {
    {"wire", HWD_TYPE_STRING, 0, "Joins the lines that give the same name; its own unless given"},
    {"active_low", HWD_TYPE_BOOLEAN, 0, "Whether a low level means on"},
    {}};

constexpr hwd_gpio_ops ops{.size = sizeof ops,
                           .request = entry<&SimLine::request>,
                           .get = entry<&SimLine::get>,
                           .set = entry<&SimLine::set>,
                           .read_edges = SimLine::read_edges};

}  // namespace

constexpr hwd_module hwd_module_info{HWD_MODULE_HEADER,
                                     .id = "gpio.sim",
                                     .name = "Simulated GPIO line",
                                     .author = author,
                                     .config = keys,
                                     .open = open_device<SimLine>,
                                     .close = close_device<SimLine>,
                                     .gpio = &ops};
