#include <boost/asio/bind_cancellation_slot.hpp>
#include <boost/asio/bind_executor.hpp>
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <hwd/asio.hpp>

#include "tests/e2e/library/fixture.hpp"
#include "tests/support/wire.hpp"

namespace hwd::test {
namespace {

namespace asio = boost::asio;

asio::awaitable<std::string> light_and_misspell(const Channel& channel) {
  const std::string lit = co_await async_call(
      channel, "led.set", R"({"device":"status","state":"on"})", asio::use_awaitable);
  CHECK(parse_json(lit).at("state") == "on");
  co_return co_await async_call(channel, "led.get", R"({"device":"statsu"})", asio::use_awaitable);
}

/// A completion handler that notes the error's name.
auto noting(std::optional<std::string>& name) {
  return [&name](const std::exception_ptr& error, const std::string&) {
    name = error ? error_of([&] { std::rethrow_exception(error); }).name() : "none";
  };
}

[[nodiscard]] bool run_until(asio::io_context& context, const std::function<bool()>& done) {
  context.restart();
  while (!done() && context.run_one_for(patience) > 0) continue;
  return done();
}

}  // namespace

TEST_CASE("a coroutine awaits results and errors") {
  Board board;
  asio::io_context context;
  const Delivery delivery = GENERATE(Delivery::thread, Delivery::poll);
  const Client client = board.connect(false, delivery);
  std::optional<AsioDispatcher> dispatcher;
  if (delivery == Delivery::poll) dispatcher.emplace(context.get_executor(), client);
  const Channel channel = client.channel();

  std::optional<std::string> failure;
  asio::co_spawn(context, light_and_misspell(channel), noting(failure));
  REQUIRE(run_until(context, [&] { return failure.has_value(); }));
  CHECK(failure == errors::no_such_device);
}

TEST_CASE("Asio's dispatcher goes on when one dispatch leaves work") {
  Board board;
  asio::io_context context;
  const Client client = board.connect(false, Delivery::poll);
  const AsioDispatcher dispatcher(context.get_executor(), client);
  // More than one dispatch takes.
  std::vector<Channel> channels(100);
  std::size_t answered = 0;
  for (Channel& channel : channels) {
    channel = client.channel();
    channel.call("hwd.info", "{}", [&](const CallResult& result) { answered += !result.error(); });
  }
  REQUIRE(eventually([&] { return client.devices().size() == 2; }));
  CHECK(run_until(context, [&] { return answered == channels.size(); }));
}

TEST_CASE("Asio's cancellation withdraws a call, and closing completes one") {
  Board board;
  asio::io_context context;
  Channel channel = board.connect().channel();
  const std::string read = R"({"device":"meter","timeout_ms":3600000})";
  const auto on_context = [&](std::optional<std::string>& name) {
    return asio::bind_executor(context, noting(name));
  };
  std::optional<std::string> signalled, late, closed, refused;
  asio::cancellation_signal signal;
  async_call(channel, "serial.read", read, forever,
             asio::bind_cancellation_slot(signal.slot(), on_context(signalled)));
  signal.emit(asio::cancellation_type::terminal);
  async_call(channel, "serial.read", read, 1ms, on_context(late));
  REQUIRE(run_until(context, [&] { return signalled && late; }));
  CHECK(signalled == errors::cancelled);
  CHECK(late == errors::timeout);

  async_call(channel, "serial.read", read, forever, on_context(closed));
  channel.close();
  async_call(channel, "hwd.info", "{}", on_context(refused));
  CHECK_FALSE(closed);
  REQUIRE(run_until(context, [&] { return closed && refused; }));
  CHECK(closed == errors::cancelled);
  CHECK(refused == errors::cancelled);
}

}  // namespace hwd::test
