#include "client_lib/core/watch.hpp"

#include <fmt/format.h>

namespace hwd {
namespace detail {
namespace {

bool can_pass(const Error& error) {
  return error.name() == errors::limit || error.name() == errors::busy ||
         error.name() == errors::timeout || error.name() == errors::cancelled ||
         error.name() == errors::offline;
}

const char* noun_for(Notice::Kind loss) {
  if (loss == Notice::Kind::claim_lost) return "claim on";
  return loss == Notice::Kind::lock_lost ? "lock on" : "subscription to";
}

}  // namespace

Watch::Watch(const Session& session, std::string device, Notice::Kind loss)
    : loop_(*session.loop()),
      socket_(session.options().socket),
      pool_(session.pool()),
      device_(std::move(device)),
      loss_(loss),
      restores_(session.options().reconnect && loss != Notice::Kind::lock_lost) {}

std::shared_ptr<Connection> Watch::new_connection(Deadline deadline) const {
  const std::optional<Share> needs = pool_ ? share() : std::nullopt;
  return needs ? pool_->join(*needs, deadline) : std::make_shared<Connection>(socket_, deadline);
}

std::shared_ptr<Connection> Watch::connect(const Session& session, Deadline deadline) const {
  std::shared_ptr<Connection> connection;
  with_patience(session.options(), deadline, [&] { connection = new_connection(deadline); });
  return connection;
}

void Watch::start(Session& session, std::shared_ptr<Connection> connection) {
  session.start_delivery();
  const std::lock_guard lock(gate_);
  attach(std::move(connection));
  loop_.add(shared_from_this());
  loop_.came_up(this);
  // Setting up may have read events already.
  loop_.schedule(this, Clock::now());
}

void Watch::release(Deadline deadline) {
  const std::lock_guard lock(gate_);
  active_ = false;
  const auto held = connection_;
  detach();
  loop_.remove(this);
  try {
    if (held) let_go(*held, deadline);
  } catch (const Error&) {
    // The hold ends with its connection anyway, and a slow daemon still gets the request.
  }
}

void Watch::run() {
  for (bool more = step(true);; more = step(false)) {
    loop_.deliver_notices();
    if (!more) return;
  }
}

// It reads once in each run, so that a busy device starves no other.
bool Watch::step(bool first) {
  const std::lock_guard lock(gate_);
  if (!active_) return false;
  if (!connection_) {
    if (first) reconnect();
    return first;
  }
  if (work()) return true;
  if (first && !connection_->is_share()) connection_->receive(true);
  if (const auto message = connection_->take()) {
    handle(*message);
    return true;
  }
  if (const auto failure = connection_->failure()) on_failure(*failure);
  return false;
}

void Watch::catch_up() {
  if (connection_) connection_->receive();
  while (const auto message = connection_ ? connection_->take() : std::nullopt) handle(*message);
}

void Watch::handle(const Message& message) {
  if (!message.event.empty()) return on_event(message.event, message.body);

  const auto continuation = continuations_.extract(message.id);
  if (!continuation) return;
  const auto& [then, otherwise] = continuation.mapped();
  if (!message.error) return then(message.body);
  if (otherwise) return otherwise(*message.error);
  if (can_pass(*message.error)) return on_failure(*message.error);
  lose(message.error->what());
  loop_.came_up(this);
}

void Watch::post(std::string_view method, Writable params, Then then, Otherwise otherwise) {
  if (!connection_) return;
  continuations_[connection_->post(method, params)] = {std::move(then), std::move(otherwise)};
}

void Watch::attach(std::shared_ptr<Connection> connection) {
  if (!connection->is_share()) loop_.listen(this, connection->fd());
  connection->on_mail([this] { loop_.schedule(this, Clock::now()); });
  connection_ = std::move(connection);
}

void Watch::detach() {
  if (!connection_) return;
  if (!connection_->is_share()) loop_.ignore(connection_->fd());
  connection_->on_mail({});
  connection_.reset();
  continuations_.clear();
}

void Watch::on_failure(const Error& error) {
  detach();
  loop_.went_down(this, error.what());
  if (!restores_) return lose(error.what());
  loop_.schedule(this, Clock::now() + pauses_.next());
}

void Watch::reconnect() {
  try {
    attach(new_connection(Clock::now()));
  } catch (const Error& error) {
    return on_failure(error);
  }
  restore();
}

void Watch::restored() {
  pauses_.reset();
  loop_.came_up(this);
}

void Watch::lose(const std::string& why) {
  active_ = false;
  detach();
  loop_.remove(this);
  const std::string subject = device_.empty() ? "all devices" : "'" + device_ + "'";
  loop_.notify(
      {loss_, device_, fmt::format("the {} {} has ended: {}", noun_for(loss_), subject, why)});
}

void Watch::lose_as_told(const std::string& event) {
  lose(std::string(in_words(from_json<api::EndedHold>(event).reason)));
}

api::Subscribe<> least_subscription(const std::string& device) {
  return {{device, {std::string(api::device_state.name)}}};
}

void hear_revocations(Connection& connection, const std::string& device, Deadline deadline) {
  try {
    ask(connection, device, least_subscription(device), deadline);
  } catch (const Error& error) {
    if (error.name() != errors::denied) throw;
  }
}

SubscriptionWatch::SubscriptionWatch(const Session& session, Json params, Callback callback)
    : Watch(session, params.value("device", ""), Notice::Kind::subscription_lost),
      params_(std::move(params)),
      callback_(std::move(callback)) {}

Subscription SubscriptionWatch::open(const std::shared_ptr<Session>& session, Timeout timeout) {
  const Deadline deadline = session->deadline(timeout);
  auto connection = connect(*session, deadline);
  set_up(*connection, deadline);
  start(*session, std::move(connection));
  return {session, shared_from_this()};
}

void SubscriptionWatch::set_up(Connection& connection, Deadline deadline) {
  connection.call(api::Subscribe<>::info.name, request(), deadline);
  // Asking for the history again after a reconnection would repeat bytes.
  params_.erase("history_bytes");
}

std::optional<Share> SubscriptionWatch::share() const {
  // A subscription to all devices would overlap with every other one on the connection.
  if (device().empty()) return std::nullopt;
  const Json events = params_.value("events", Json::array());
  if (!events.is_array() || !std::ranges::all_of(events, &Json::is_string)) return std::nullopt;
  const bool has_options = params_.size() > 1 + params_.count("events");
  return Share{device(), events.get<std::vector<std::string>>(), has_options};
}

void SubscriptionWatch::restore() {
  post(api::Subscribe<>::info.name, request(), [this](const std::string&) { restored(); });
}

void SubscriptionWatch::on_event(const std::string& name, const std::string& params) {
  if (name == api::lost.name) {
    const Json event = parse_json(params);
    const std::string source = event.value("device", "");
    const auto count = event.value("count", std::uint64_t{0});
    loop().notify({Notice::Kind::events_lost, source,
                   fmt::format("{} events of '{}' were not read in time", count, source), count});
  } else if (name == api::revoked.name && !device().empty()) {
    lose_as_told(params);
  }
  callback_(name, params);
}

}  // namespace detail

Hold::Hold(std::shared_ptr<detail::Session> session, std::shared_ptr<detail::Watch> watch)
    : session_(std::move(session)), watch_(std::move(watch)) {}

Hold& Hold::operator=(Hold&& other) noexcept {
  if (this != &other) {
    release();
    session_ = std::move(other.session_);
    watch_ = std::move(other.watch_);
  }
  return *this;
}

Hold::~Hold() { release(); }

bool Hold::active() const { return watch_ && watch_->active(); }

void Hold::release(Timeout timeout) noexcept {
  const auto session = std::move(session_);
  const auto watch = std::move(watch_);
  if (watch) watch->release(session->deadline(timeout));
}

}  // namespace hwd
