#include "tests/e2e/commands/fixture.hpp"

namespace hwd::test {

TEST_CASE("gpioctl hold fails if its command ends while the daemon is gone") {
  Board board("[gpio.pump]\ndriver = 'sim'\ndirection = 'output'\n");
  Wire(board.daemon).await_online("pump");
  const std::string finish = board.daemon.dir / "finish";
  Process holder = board.start({"gpioctl", "hold", "pump", "on", "--", "sh", "-c",
                                "echo up; until [ -e \"$0\" ]; do sleep 0.02; done", finish});
  REQUIRE(eventually([&] { return holder.out() == "up\n"; }));
  board.daemon.kill();
  write_file(finish, "");
  CHECK(holder.wait() == 1);
}

}  // namespace hwd::test
