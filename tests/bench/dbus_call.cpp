#include "tests/bench/dbus_call.hpp"

#include <sys/wait.h>
#include <systemd/sd-bus.h>

#include "tests/support/wait.hpp"

namespace hwd::bench {
namespace {

constexpr const char* service_name = "hwd.Bench";

constexpr const char* bus_config = R"(<busconfig>
  <listen>unix:path={}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>)";

int reply_with_nothing(sd_bus_message* call, void*, sd_bus_error*) {
  return sd_bus_reply_method_return(call, "");
}

}  // namespace

EmptyDbusService::EmptyDbusService() {
  test::write_file(dir_ / "bus.conf", fmt::format(bus_config, dir_ / "bus"));
  bus_daemon_.emplace(test::Command{
      {"dbus-daemon", "--nofork", "--nosyslog", "--config-file=" + (dir_ / "bus.conf")}});
  connect_to(dir_ / "bus");
  service_ = fork();
  if (service_ < 0) throw std::runtime_error("cannot start the D-Bus service");
  if (service_ == 0) {
    serve();
    _exit(0);
  }
  client_ = connect();
  if (!client_ || !test::eventually([this] { return try_call(); })) {
    throw std::runtime_error("the D-Bus service does not answer: " + bus_daemon_->err());
  }
}

EmptyDbusService::~EmptyDbusService() {
  // The service ends when it loses the bus.
  bus_daemon_.reset();
  waitpid(service_, nullptr, 0);
}

void EmptyDbusService::call() const {
  if (!try_call()) throw std::runtime_error("a D-Bus call failed");
}

bool EmptyDbusService::try_call() const {
  return sd_bus_call_method(client_.get(), service_name, "/", service_name, "Nothing", nullptr,
                            nullptr, "") >= 0;
}

EmptyDbusService::Connection EmptyDbusService::connect() const {
  const std::string address = "unix:path=" + (dir_ / "bus");
  sd_bus* bus = nullptr;
  const bool started = sd_bus_new(&bus) >= 0 && sd_bus_set_address(bus, address.c_str()) >= 0 &&
                       sd_bus_set_bus_client(bus, 1) >= 0 && sd_bus_start(bus) >= 0;
  Connection connection(bus, sd_bus_close_unref);
  if (!started) connection.reset();
  return connection;
}

void EmptyDbusService::serve() const {
  const Connection bus = connect();
  if (!bus || sd_bus_add_object(bus.get(), nullptr, "/", reply_with_nothing, nullptr) < 0 ||
      sd_bus_request_name(bus.get(), service_name, 0) < 0) {
    return;
  }
  for (int handled = 0; (handled = sd_bus_process(bus.get(), nullptr)) >= 0;) {
    if (handled == 0 && sd_bus_wait(bus.get(), UINT64_MAX) < 0) return;
  }
}

}  // namespace hwd::bench
