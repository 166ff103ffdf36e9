#include "daemon/server/request.hpp"

#include "daemon/server/device.hpp"

namespace hwd::daemon {
namespace {

// This is about what the daemon holds for any unanswered request.
constexpr std::size_t request_overhead = 256;

}  // namespace

Batch::~Batch() {
  const auto owner = connection_.lock();
  if (owner && !text_.empty()) owner->send_line([this](std::string& out) { out += text_ += ']'; });
}

std::string& Batch::next_item() {
  charge_.set(text_.capacity());
  return text_ += text_.empty() ? '[' : ',';
}

Request::Request(Connection& connection, std::string id, std::size_t bytes,
                 std::shared_ptr<Batch> batch)
    : connection_(connection.weak_from_this()),
      client_(connection.id()),
      peer_(connection.peer()),
      id_(std::move(id)),
      bytes_(bytes + request_overhead),
      charge_(connection.account(), bytes_),
      batch_(std::move(batch)) {
  ++connection.in_flight.working;
  connection.in_flight.bytes += bytes_;
}

Request::~Request() {
  if (is_awaited()) fail({errors::offline, "the device was closed before it answered"});
}

void Request::accept_as(const api::MethodInfo& method) {
  method_ = &method;
  if (method.waits) count_as_waiting();
}

void Request::count_as_waiting() {
  Connection::InFlight& in_flight = connection().in_flight;
  if (in_flight.waiting >= limits::requests_in_flight) {
    throw limit_error(fmt::format("{} requests of this connection wait for a device already",
                                  limits::requests_in_flight),
                      limits::requests_in_flight);
  }
  is_waiting_ = true;
  --in_flight.working;
  ++in_flight.waiting;
}

void Request::hold(Device& device, std::function<void(Ending)> withdraw, bool is_revocable,
                   Right right) {
  if (!is_awaited()) return;
  auto end = [weak = weak_from_this(), &device, withdraw = std::move(withdraw)](Ending why) {
    const auto self = weak.lock();
    if (self && self->is_awaited() && why != Ending::disconnected) {
      self->is_withdrawn_ = true;
      self->fail(device.ending_error(why));
    }
    if (withdraw) withdraw(why);
  };
  hold_ = device.hold({.client = client_,
                       .peer = peer_,
                       .right = std::max(method_->right, right),
                       .is_revocable = is_revocable,
                       .request = id_,
                       .end = std::move(end)});
}

template <class Append>
void Request::answer(Append append) {
  commit();
  // A withdrawn request stays charged, since it may lie in a queue until its turn.
  if (!is_withdrawn_) charge_.set(0);
  const auto batch = std::move(batch_);
  const auto connection = std::exchange(connection_, {}).lock();
  if (!connection) return;
  --(is_waiting_ ? connection->in_flight.waiting : connection->in_flight.working);
  connection->in_flight.bytes -= bytes_;
  connection->request_ended();
  if (id_.empty()) return;
  batch ? append(batch->next_item()) : connection->send_line(append);
}

void Request::succeed(Writable result) {
  answer([&](std::string& out) { rpc::append_result(out, id_, result); });
}

void Request::fail(const Error& error) {
  answer([&](std::string& out) { rpc::append_error(out, id_, error); });
}

}  // namespace hwd::daemon
