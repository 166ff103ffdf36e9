#include "tests/simulation/subjects/pin.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include <map>
#include <utility>

#include "tests/simulation/world/system.hpp"

namespace hwd::sim {

struct PinModule {
  /// The daemon gives up on a call that takes this long.
  static constexpr auto hang = 11s;

  struct Line {
    const hwd_host* host;
    Pin& pin;
    UniqueFd fd;
    Instant requested_at;

    int attempt() const {
      pin.note_call();
      const bool is_gone = !pin.is_plugged_in_ || (fd && is_hung_up(fd.get()));
      if (!is_gone && pin.failing_calls_ == 0) return 0;
      if (!is_gone) --pin.failing_calls_;
      trace("a call on {} fails", pin.path_);
      pin.holding_process_.reset();
      pin.on_failure();
      return is_gone ? hwd_fail(host, ENODEV, "it is gone") : hwd_fail(host, EIO, "it failed");
    }

    int request(hwd_gpio_request& wanted) {
      if (const int error = attempt()) return error;
      fd.reset(host->take_fd(host, "line"));
      wanted.resumed = fd && !is_hung_up(fd.get());
      if (!wanted.resumed) {
        if (pin.chip_end_ && !is_hung_up(pin.chip_end_.get()))
          return hwd_fail(host, EBUSY, "it is requested already");
        int ends[2];
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends);
        fd.reset(ends[0]);
        pin.chip_end_.reset(ends[1]);
        pin.edges_.clear();
        pin.last_queued_ = pin.last_read_ = 0;
        pin.reports_edges_ = wanted.edges;
        pin.blinks_ = false;
        if (wanted.output) pin.level_ = static_cast<int>(wanted.value);
      }
      host->keep_fd(host, "line", fd.get());
      wanted.edge_fd = fd.get();
      trace("{} is {} at {}", pin.path_, wanted.resumed ? "resumed" : "requested", pin.level_);
      pin.holding_process_ = process_number();
      pin.held_since_ = requested_at = world.now;
      pin.on_request(wanted.resumed);
      return 0;
    }

    int write(int level, bool blinks) const {
      if (const int error = attempt()) return error;
      trace("{} {} {}", pin.path_, blinks ? "blinks at" : "is set to", level);
      pin.level_ = level;
      pin.blinks_ = blinks;
      pin.written_at_ = world.now;
      pin.on_write();
      // Only a line that is open is slow, since the rules count on a quick start.
      if (pin.held_since_ == world.now) return 0;
      const Duration length = std::exchange(pin.next_write_takes_, {});
      if (length == hang) pin.holding_process_.reset();
      pin.note_call(length);
      block_for(length);
      return 0;
    }

    int read_edges(hwd_gpio_edge* edges, std::uint32_t room) const {
      if (is_hung_up(fd.get())) return -ENODEV;
      std::uint32_t count = 0;
      for (; count < room && !pin.edges_.empty(); pin.edges_.pop_front()) {
        const Pin::Edge& edge = pin.edges_.front();
        edges[count++] = {edge.time_ns, edge.sequence, edge.value};
        const std::uint32_t before = std::exchange(pin.last_read_, edge.sequence);
        pin.on_edge_read(edge, static_cast<int>(edge.sequence - before - 1));
      }
      if (char bell = 0; count > 0 && pin.edges_.empty()) std::ignore = read(fd.get(), &bell, 1);
      return static_cast<int>(count);
    }

    void close(bool is_handover) {
      if (!fd) return;
      trace("{} is {}", pin.path_, is_handover ? "handed over" : "let go");
      // A line that was left behind in a hung call may be closed after the next has been opened.
      if (pin.held_since_ == requested_at) {
        if (pin.is_held()) pin.on_close(is_handover);
        pin.holding_process_.reset();
      }
      fd.reset();
    }
  };

  static Line& line(void* device) { return *static_cast<Line*>(device); }

  static int open_gpio(const hwd_host* host, void** device) {
    *device = &give_to_process(Line{host, *pins.at(host->config(host, "path")), {}});
    return 0;
  }

  static int open_led(const hwd_host* host, void** device) {
    open_gpio(host, device);
    hwd_gpio_request request{.output = 1, .value = host->initial_brightness};
    return line(*device).request(request);
  }

  static int get(void* device, int* value) {
    *value = line(device).pin.level_;
    return line(device).attempt();
  }

  static int probe(void* device) {
    return is_hung_up(line(device).fd.get()) ? line(device).attempt() : 0;
  }

  static void close(void* device, int is_handover) { line(device).close(is_handover != 0); }
  static int light(void* device, std::uint8_t level) { return line(device).write(level, false); }
  static int light_at_once(void* device, std::uint8_t level) {
    line(device).pin.next_write_takes_ = {};
    return light(device, level);
  }
  static int blink(void* device, std::uint8_t level, std::uint32_t, std::uint32_t) {
    return line(device).write(level, true);
  }

  static constexpr hwd_field keys[] = {{"path", HWD_TYPE_STRING, 1, "The line."},
                                       {"revision", HWD_TYPE_INTEGER, 1, "Any number."},
                                       {}};
  static constexpr hwd_gpio_ops gpio_ops{
      .size = sizeof(hwd_gpio_ops),
      .request = [](void* device, hwd_gpio_request* r) { return line(device).request(*r); },
      .get = get,
      .set = [](void* device, int value) { return line(device).write(value, false); },
      .read_edges = [](void* device, hwd_gpio_edge* edges,
                       std::uint32_t room) { return line(device).read_edges(edges, room); }};
  static constexpr hwd_led_ops led_ops{.size = sizeof(hwd_led_ops), .set = light, .blink = blink};
  static constexpr hwd_led_ops quick_ops{.size = sizeof(hwd_led_ops), .set = light_at_once};
  static constexpr hwd_module modules[] = {
      {HWD_MODULE_HEADER, .id = "gpio.pin", .config = keys, .open = open_gpio, .probe = probe,
       .close = close, .gpio = &gpio_ops},
      {HWD_MODULE_HEADER, .id = "led.pin", .config = keys, .open = open_led, .probe = probe,
       .close = close, .led = &led_ops},
      {HWD_MODULE_HEADER, .flags = HWD_MODULE_NEVER_BLOCKS, .id = "led.quick", .config = keys,
       .open = open_led, .probe = probe, .close = close, .led = &quick_ops}};

  static inline std::map<std::string, Pin*> pins;
};

Pin::Pin(std::string path) : path_(std::move(path)) {
  for (const hwd_module& module : PinModule::modules) install(module);
  PinModule::pins[path_] = this;
  plug_in();
}

Pin::~Pin() { PinModule::pins.erase(path_); }

std::string Pin::config(std::string_view driver) const {
  return fmt::format("driver = '{}'\npath = '{}'\nrevision = {}\n", driver, path_, revision);
}

bool Pin::is_held() const { return holding_process_ == process_number(); }

void Pin::note_call(Duration length) {
  if (world.now > busy_until_) busy_since_ = world.now;
  busy_until_ = world.now + length + 2 * world.worker_delay + 1ms;
}

Instant Pin::caught_up_to() const {
  return (world.now > busy_until_ ? world.now : busy_since_) - reaction_time();
}

void Pin::flip(int mark, bool is_missed) {
  level_ = !level_;
  trace("{} goes to {}{}", path_, level_, is_missed ? ", which the chip misses" : "");
  if (is_missed || !reports_edges_ || !chip_end_) return;
  if (edges_.empty() && send(chip_end_.get(), "!", 1, MSG_NOSIGNAL) < 0) return;
  if (edges_.size() == queue_size) edges_.pop_front();
  const auto time = static_cast<std::uint64_t>(world.now.time_since_epoch() / 1ns);
  edges_.push_back({{time, ++last_queued_, static_cast<std::uint32_t>(level_)}, mark});
}

void Pin::suffer(Fault fault) {
  if (fault == Fault::failing_drivers && world.random.percent(30)) {
    next_write_takes_ = world.random.one_of<Duration>({200ms, 200ms, PinModule::hang});
  } else if (fault == Fault::failing_drivers) {
    failing_calls_ = world.random.between(1, 2);
  } else if (fault == Fault::unplugging) {
    trace("{} is unplugged", path_);
    chip_end_.reset();
    holding_process_.reset();
    is_plugged_in_ = false;
    unlink(path_.c_str());
    plug_timer_.after(world.random.between(1ms, 500ms), [this] { plug_in(); });
    on_failure();
  }
}

void Pin::plug_in() {
  if (std::exchange(is_plugged_in_, true)) return;
  trace("{} is plugged in", path_);
  const UniqueFd node(open(path_.c_str(), O_CREAT | O_RDONLY, 0600));
}

void Pin::heal() {
  failing_calls_ = 0;
  next_write_takes_ = {};
  plug_in();
}

}  // namespace hwd::sim
