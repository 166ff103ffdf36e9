#pragma once

#include <functional>
#include <map>
#include <memory>
#include <utility>

#include "daemon/server/access.hpp"

namespace hwd::daemon {

class Device;
using api::Ending;
using api::HoldSort;

/// Something that a client has on a device until one of them, an admin or a reload ends it.
struct HoldRecord {
  HoldSort sort = HoldSort::wait;
  Device* device = nullptr;
  /// It is zero for a hold that has outlived its connection.
  ConnectionId client = 0;
  std::shared_ptr<const Credentials> peer;
  /// It ends when its holder loses this right, or the right to its priority.
  Right right = Right::read;
  std::optional<int> priority;
  /// Whether `hwd.revoke` ends it.
  bool is_revocable = false;
  std::optional<std::uint64_t> claim;
  /// The device that the client named, if that was not `device` but one made of it.
  Device* through = nullptr;
  /// The id of the request that waits.
  std::string request;
  /// Undoes it. It has left the table by then.
  std::function<void(Ending)> end;

  Device& named_device() const { return through ? *through : *device; }
  bool is_on(const Device& other) const { return device == &other || through == &other; }
};

/// Every claim, lock, cursor, subscription and wait. A device enters them and says how each is
/// undone; when that happens, and who is told, is decided here for all kinds.
class HoldTable {
  using Key = std::pair<ConnectionId, std::uint64_t>;

 public:
  /// Takes its record out of the table in silence, as for a hold that has ended by itself.
  class Guard {
   public:
    Guard() = default;
    Guard(Guard&& other) noexcept
        : table_(std::exchange(other.table_, nullptr)), key_(other.key_) {}
    Guard& operator=(Guard other) noexcept {
      std::swap(table_, other.table_);
      std::swap(key_, other.key_);
      return *this;
    }
    ~Guard() {
      if (table_) table_->records_.extract(key_);
    }

   private:
    friend class HoldTable;
    Guard(HoldTable& table, Key key) : table_(&table), key_(key) {}

    HoldTable* table_ = nullptr;
    Key key_;
  };

  [[nodiscard]] Guard add(HoldRecord record);

  struct Choice {
    /// If it is empty, every client's holds are meant.
    std::optional<ConnectionId> client;
    /// If it is empty, every hold matches.
    std::function<bool(const HoldRecord&)> matches;
    /// This client asks for their end, and so need not be told.
    ConnectionId asker = 0;
  };
  /// Ends the chosen holds and tells their holders why. Returns how many claims that was, and how
  /// many clients had something else.
  std::size_t end(Ending why, const Choice& choice);
  /// Ends all that is held without the right to it.
  void end_denied();

  /// Returns them oldest first.
  std::vector<const HoldRecord*> held_by(ConnectionId client) const;

 private:
  std::map<Key, HoldRecord> records_;
  std::uint64_t last_serial_ = 0;
};

}  // namespace hwd::daemon
