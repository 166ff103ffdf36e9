#include "daemon/server/registry.hpp"

#include "daemon/drivers/hotplug.hpp"
#include "tests/support/catch.hpp"

using namespace hwd;
using namespace hwd::daemon;

namespace {

using Steps = std::vector<std::string>;

/// A registry of devices that note each step of their lives, and stop when the test lets them.
class Lives {
 public:
  DevicePlan plan(const std::string& name, const std::string& settings, Steps uses = {},
                  std::set<std::string> hardware = {}) {
    return {
        .create =
            [=, this](Context& context) { return std::make_unique<Noted>(context, name, *this); },
        .name = name,
        .interface = &interface_,
        .uses = std::move(uses),
        .hardware = std::move(hardware),
        .fingerprint = settings};
  }

  Steps apply(std::vector<DevicePlan> plans) {
    registry_.apply(std::move(plans), [this](const Registry::Changes&) { note("settled"); });
    return run();
  }
  Steps stop() {
    registry_.stop(Device::Stop::exit, [this] { note("all stopped"); });
    return run();
  }
  Steps let_stop(const std::string& name) {
    stopping_.extract(name).mapped()();
    return run();
  }

 private:
  struct Noted final : Device {
    Noted(Context& context, const std::string& name, Lives& owner)
        : Device(context, name, owner.interface_), lives(owner) {}
    ~Noted() override { lives.note("destroy " + name()); }
    void start() override {
      lives.note("start " + name());
      set_online();
    }
    void stop(Stop, Callback stopped) override {
      lives.note("stop " + name());
      lives.stopping_[name()] = std::move(stopped);
    }
    void dispatch(const UntypedCall&) override {}

    Lives& lives;
  };

  void note(const std::string& step) { steps_.push_back(step); }
  /// Returns the steps that follow without any waiting.
  Steps run() {
    for (int round = 0; round < 5; ++round) {
      loop_.post([this] { loop_.stop(); });
      loop_.run();
    }
    return std::exchange(steps_, {});
  }

  Steps steps_;
  std::map<std::string, Callback> stopping_;
  api::Interface interface_{"noted"};
  Loop loop_;
  Hotplug hotplug_{loop_};
  Context context_{loop_, hotplug_};
  Registry registry_{context_};
};

}  // namespace

TEST_CASE("a device starts after the one that it uses and stops before it") {
  Lives lives;
  CHECK(lives.apply({lives.plan("coil", "1", {"port"}), lives.plan("port", "1")}) ==
        Steps{"start port", "start coil", "settled"});

  SECTION("at an exit") {
    CHECK(lives.stop() == Steps{"stop coil"});
    CHECK(lives.let_stop("coil") == Steps{"stop port"});
    CHECK(lives.let_stop("port") == Steps{"all stopped"});
  }
  SECTION("when the used one is replaced") {
    CHECK(lives.apply({lives.plan("coil", "1", {"port"}), lives.plan("port", "2")}) ==
          Steps{"stop coil"});
    CHECK(lives.let_stop("coil") == Steps{"destroy coil", "stop port"});
    CHECK(lives.let_stop("port") == Steps{"destroy port", "start port", "start coil", "settled"});
  }
  SECTION("when only the user is replaced") {
    CHECK(lives.apply({lives.plan("coil", "2", {"port"}), lives.plan("port", "1")}) ==
          Steps{"stop coil"});
    CHECK(lives.let_stop("coil") == Steps{"destroy coil", "start coil", "settled"});
  }
  SECTION("at an exit in the middle of a reload") {
    lives.apply({lives.plan("coil", "1", {"port"}), lives.plan("port", "2")});
    CHECK(lives.stop().empty());
    CHECK(lives.let_stop("coil") == Steps{"stop port"});
    CHECK(lives.let_stop("port") == Steps{"all stopped"});
  }
}

TEST_CASE("at a reload a device waits only for hardware that another still holds") {
  Lives lives;
  lives.apply(
      {lives.plan("input", "1", {}, {"chip"}), lives.plan("slow", "1", {}, {"chip", "tty"})});
  CHECK(lives.apply({lives.plan("input", "2", {}, {"chip"}), lives.plan("new", "1", {}, {"other"}),
                     lives.plan("renamed", "1", {}, {"tty"})}) ==
        Steps{"stop input", "stop slow", "start new"});
  CHECK(lives.let_stop("input") == Steps{"destroy input", "start input"});
  CHECK(lives.let_stop("slow") == Steps{"destroy slow", "start renamed", "settled"});
}
