#include "tests/simulation/subjects/cable.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include "tests/simulation/world/system.hpp"

namespace hwd::sim {

struct CableModule {
  struct Port {
    const hwd_host* host;
    Cable& cable;
    UniqueFd near_end;

    int attempt() const {
      if (cable.failing_calls_ == 0) return 0;
      --cable.failing_calls_;
      return hwd_fail(host, EIO, "the driver failed");
    }
  };

  static Port& port(void* device) { return *static_cast<Port*>(device); }

  static int open(const hwd_host* host, void** device) {
    Cable& cable = *cables.at(host->config(host, "path"));
    UniqueFd near_end(host->take_fd(host, "port"));
    if (!cable.is_plugged_in_) return hwd_fail(host, ENOENT, "it is unplugged");
    cable.read();
    if (!near_end || is_hung_up(near_end.get())) {
      if (cable.far_end_) return hwd_fail(host, EBUSY, "it is open already");
      int ends[2];
      socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends);
      near_end.reset(ends[0]);
      cable.far_end_.reset(ends[1]);
      cable.watch_.emplace(outside(), ends[1]).when_readable([&cable] { cable.read(); });
    }
    host->keep_fd(host, "port", near_end.get());
    *device = &give_to_process(Port{host, cable, std::move(near_end)});
    return 0;
  }

  static constexpr hwd_field keys[] = {{"path", HWD_TYPE_STRING, 1, "The adapter."}, {}};
  static constexpr hwd_serial_ops ops{
      .size = sizeof(hwd_serial_ops),
      .data_fd = [](void* device) { return static_cast<Port*>(device)->near_end.get(); },
      .configure = [](void* device, hwd_serial_settings*) { return port(device).attempt(); },
      .set_break = [](void* device, int) { return port(device).attempt(); },
      .unsent =
          [](void* device, std::uint32_t* bytes) {
            *bytes = port(device).cable.unsent_;
            return port(device).attempt();
          }};
  static constexpr hwd_module module{
      HWD_MODULE_HEADER,
      .id = "serial.cable",
      .config = keys,
      .open = open,
      .close = [](void* device, int) { static_cast<Port*>(device)->near_end.reset(); },
      .serial = &ops};

  static inline std::map<std::string, Cable*> cables;
};

Cable::Cable(std::string path, std::function<void(std::string_view)> on_bytes)
    : path_(std::move(path)), on_bytes_(std::move(on_bytes)) {
  install(CableModule::module);
  CableModule::cables[path_] = this;
  plug_in();
}

Cable::~Cable() { CableModule::cables.erase(path_); }

bool Cable::send(std::string_view bytes) {
  return far_end_ && ::send(far_end_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL) > 0;
}

void Cable::read() {
  while (far_end_) {
    char bytes[4096];
    const ssize_t size = ::read(far_end_.get(), bytes, sizeof bytes);
    if (size < 0 && errno == EAGAIN) return watch_->when_readable([this] { read(); });
    size > 0 ? on_bytes_({bytes, static_cast<std::size_t>(size)}) : drop_far_end();
  }
}

void Cable::drop_far_end() {
  watch_.reset();
  far_end_.reset();
}

void Cable::unplug_for(Duration time) {
  trace("{} is unplugged", path_);
  read();
  drop_far_end();
  is_plugged_in_ = false;
  unlink(path_.c_str());
  plug_timer_.after(time, [this] { plug_in(); });
}

void Cable::plug_in() {
  if (std::exchange(is_plugged_in_, true)) return;
  trace("{} is plugged in", path_);
  const UniqueFd node(open(path_.c_str(), O_CREAT | O_RDONLY, 0600));
}

void Cable::heal() {
  failing_calls_ = 0;
  plug_in();
}

}  // namespace hwd::sim
