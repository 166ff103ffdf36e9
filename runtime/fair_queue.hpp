#pragma once

#include <algorithm>
#include <cstdint>
#include <list>
#include <map>
#include <optional>

namespace hwd {

/// Serves owners in rotation, and each owner's items in order.
template <class Item>
class FairQueue {
 public:
  using Owner = std::uint64_t;

  bool empty() const { return rotation_.empty(); }

  void push(Owner owner, Item item) {
    std::list<Item>& items = items_[owner];
    if (items.empty()) rotation_.push_back(owner);
    items.push_back(std::move(item));
  }

  /// The queue must not be empty. `last_of_all` is served only when nobody else waits.
  Item pop(std::optional<Owner> last_of_all = {}) {
    if (rotation_.front() == last_of_all) rotate();
    return pop_next();
  }

  bool has(Owner owner) const { return items_.contains(owner); }
  /// Serves this owner out of turn. It must have an item.
  Item pop_of(Owner owner) {
    rotation_.splice(rotation_.begin(), rotation_, std::ranges::find(rotation_, owner));
    return pop_next();
  }

  /// The first owner in the rotation whose next item matches.
  template <class Predicate>
  std::optional<Owner> find_next(Predicate matches) const {
    const auto found = std::ranges::find_if(
        rotation_, [&](Owner owner) { return matches(items_.at(owner).front()); });
    return found == rotation_.end() ? std::nullopt : std::optional(*found);
  }

  template <class Predicate>
  std::list<Item> take_if(Predicate is_wanted) {
    std::list<Item> taken;
    for (auto& [owner, items] : items_) {
      for (auto next = items.begin(); next != items.end();) {
        const auto item = next++;
        if (is_wanted(*item)) taken.splice(taken.end(), items, item);
      }
    }
    std::erase_if(items_, [](const auto& entry) { return entry.second.empty(); });
    std::erase_if(rotation_, [this](Owner owner) { return !items_.contains(owner); });
    return taken;
  }

 private:
  Item pop_next() {
    const auto next = items_.find(rotation_.front());
    Item item = std::move(next->second.front());
    next->second.pop_front();
    if (next->second.empty()) {
      items_.erase(next);
      rotation_.pop_front();
    } else {
      rotate();
    }
    return item;
  }

  void rotate() { rotation_.splice(rotation_.end(), rotation_, rotation_.begin()); }

  std::map<Owner, std::list<Item>> items_;
  std::list<Owner> rotation_;
};

}  // namespace hwd
