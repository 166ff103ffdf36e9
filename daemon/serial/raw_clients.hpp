#pragma once

#include <map>
#include <set>

#include "daemon/serial/bus.hpp"
#include "daemon/serial/mirror.hpp"
#include "daemon/serial/stream.hpp"
#include "daemon/server/device.hpp"

namespace hwd::daemon {

/// The programs that exchange bare bytes with a port: its mirrors and its streams.
class RawClients {
 public:
  struct Hooks {
    /// Queues a turn, or ends it with the reason why not.
    std::function<void(WriterId, Turn)> submit;
    std::function<WriterId(const std::string& name)> writer_named;
    /// One has come or gone.
    Callback use_changed;
  };

  /// `transmitter` may be made later, and must be destroyed first.
  RawClients(Device& port, Context& context, Line& line, InputBuffer& buffer,
             Transmitter& transmitter, const LineRules& rules, Hooks hooks);

  MirrorSet& mirrors() { return mirrors_; }
  /// Null without `framing`.
  const Bus* bus() const { return bus_ ? &*bus_ : nullptr; }
  void take_stray(std::string_view bytes) {
    if (bus_) bus_->take_stray(bytes);
  }

  /// How much history a new stream gets. One that takes turns on a bus gets only its own replies.
  std::size_t history_for(const Credentials& peer, std::size_t wanted) const;
  /// With `needs_lock` it must not go on as if it were alone once its lock has ended.
  void add_stream(Connection& client, std::size_t history_bytes, bool needs_lock);
  void on_lock_ended(ConnectionId client, Ending why);

  /// Warns once if a mirror or a stream shares a port without framing with another that asks.
  void note_writer(WriterId writer, bool is_raw);

  bool is_in_use() const { return !streams_.empty() || mirrors_.in_use(); }
  std::size_t count() const { return streams_.size() + mirrors_.all().size(); }

 private:
  /// The writing half of a stream. It lasts until all that the program sent has gone out.
  struct Sender {
    ConnectionId id = 0;
    std::shared_ptr<const Credentials> peer;
    std::shared_ptr<Account> account;
    std::weak_ptr<BusClient> bus_client;
    /// Its turns share this hold, by which a revocation or a lost right reaches them.
    std::weak_ptr<HoldTable::Guard> backlog;
    /// Once it is set, nothing more goes out.
    std::optional<Error> failure;
  };

  struct OpenStream {
    std::shared_ptr<Sender> sender;
    std::shared_ptr<BusClient> bus_client;
    std::unique_ptr<Stream> stream;
    bool needs_lock = false;
    HoldTable::Guard hold;
  };

  std::shared_ptr<Mirror> make_mirror(const MirrorConfig& config);

  void take_stream_input(ConnectionId id, std::string bytes, const Done& done);
  void submit_for(const std::shared_ptr<Sender>& sender, Turn turn);
  HoldTable::Guard hold_backlog(const std::shared_ptr<Sender>& sender, ConnectionId client);
  void cut_off(Sender& sender, const Error& why);

  Device& port_;
  Context& context_;
  Line& line_;
  InputBuffer& buffer_;
  Transmitter& transmitter_;
  Hooks hooks_;
  std::optional<Bus> bus_;
  MirrorSet mirrors_;
  std::map<ConnectionId, OpenStream> streams_;
  /// The mirrors and streams that have written, while they last.
  std::set<WriterId> raw_writers_;
  bool has_warned_of_mixing_ = false;
  log::Throttle log_;
};

}  // namespace hwd::daemon
