#include "runtime/loop.hpp"

#include "tests/support/catch.hpp"

TEST_CASE("the loop goes on after a task that throws") {
  hwd::Loop loop;
  bool went_on = false;
  loop.post([] { throw std::runtime_error("one device's trouble"); });
  loop.post([&] {
    went_on = true;
    loop.stop();
  });
  loop.run();
  CHECK(went_on);
}
