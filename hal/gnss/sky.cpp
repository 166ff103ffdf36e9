#include "hal/gnss/sky.hpp"

#include <algorithm>

namespace hwd::beidou {
namespace {

constexpr std::size_t max_satellites = 256;
constexpr std::size_t max_uses = 32;
constexpr std::chrono::seconds max_age{15};

std::optional<int> within(std::optional<double> value, int lowest, int highest) {
  if (!value || *value < lowest || *value > highest) return std::nullopt;
  return static_cast<int>(*value);
}

bool has_point(std::string_view field) { return field.find('.') != std::string_view::npos; }

}  // namespace

Sky::Entry* Sky::find(System claimed, int number) {
  if (numbers_.learn(claimed, number)) renumber_beidou();
  const auto key = numbers_.identify(claimed, number);
  auto place = std::ranges::lower_bound(entries_, key, {}, &Entry::key);
  if (place == entries_.end() || place->key() != key) {
    if (entries_.size() == max_satellites) return nullptr;
    place = entries_.insert(place, Entry{Satellite{key.first, key.second}});
  }
  place->number = number;
  return &*place;
}

void Sky::renumber_beidou() {
  for (Entry& entry : entries_) {
    if (entry.satellite.system != System::beidou) continue;
    entry.satellite.id = numbers_.identify(System::beidou, entry.number).second;
  }
  std::ranges::sort(entries_, {}, &Entry::key);
  entries_.erase(std::ranges::unique(entries_, {}, &Entry::key).begin(), entries_.end());
}

void Sky::add_in_view(const Sentence& gsv) {
  if (gsv.size() < 3) return;
  // After the groups of four may come a signal id, and from Quectel a system id after that.
  const bool has_system_id = (gsv.size() - 3) % 4 == 2 && gsv[gsv.size() - 1].size() <= 1;
  const System system = claimed_system(gsv.talker(), has_system_id ? gsv[gsv.size()] : "");
  const Talker talker{gsv.name()[0], gsv.name()[1]};
  if (gsv.integer(2) == 1) series_began_in_ = epoch_;

  for (std::size_t field = 4; field + 2 <= gsv.size(); field += 4) {
    const int number = gsv.integer(field).value_or(0);
    Entry* const entry = number > 0 ? find(system, number) : nullptr;
    if (!entry) continue;
    Satellite& satellite = entry->satellite;
    // Within an epoch a satellite is listed once for each of its signals.
    if (entry->listed_in != epoch_) satellite = {satellite.system, satellite.id, satellite.used};
    if (const auto up = within(gsv.number(field + 1), -90, 90)) satellite.elevation_deg = up;
    if (const auto round = within(gsv.number(field + 2), 0, 360)) satellite.azimuth_deg = round;
    satellite.cn0_dbhz = std::max(satellite.cn0_dbhz, within(gsv.number(field + 3), 1, 99));
    entry->talker = talker;
    entry->listed_in = epoch_;
  }

  if (gsv.integer(2) != gsv.integer(1)) return;
  // A satellite that the finished series left out has gone below the horizon, unless another series
  // of this epoch lists it.
  for (Entry& entry : entries_) {
    if (entry.talker == talker && entry.listed_in < series_began_in_) entry.listed_in = 0;
  }
}

void Sky::add_in_use(const Sentence& gsa) {
  if (use_told_in_ != epoch_) {
    for (Entry& entry : entries_) entry.satellite.used = false;
    use_told_in_ = epoch_;
  }
  const std::size_t pdop = pdop_field(gsa);
  // Some receivers add a fourth dilution, that of time.
  const std::size_t system_id = has_point(gsa[pdop + 3]) ? pdop + 4 : pdop + 3;
  Use use{claimed_system(gsa.talker(), gsa[system_id])};
  use.numbers.reserve(pdop);
  for (std::size_t field = 3; field < pdop; ++field) {
    if (gsa[field].empty()) continue;
    const int number = gsa.integer(field).value_or(0);
    if (number > 0) use.numbers.push_back(number);
  }
  if (use.system != System::unknown) mark_as_used(use.system, use.numbers);
  if (!use.numbers.empty() && uses_.size() < max_uses) uses_.push_back(std::move(use));
}

void Sky::mark_as_used(System system, const std::vector<int>& numbers) {
  for (const int number : numbers) {
    if (Entry* const entry = find(system, number)) entry->satellite.used = true;
  }
}

System Sky::likeliest_system(const std::vector<int>& numbers) const {
  const auto fit = [&](System claimed) {
    int in_view = 0;
    int unused = 0;
    for (const int number : numbers) {
      const auto key = numbers_.identify(claimed, number);
      const auto entry = std::ranges::lower_bound(entries_, key, {}, &Entry::key);
      if (entry == entries_.end() || entry->key() != key || entry->listed_in == 0) continue;
      ++in_view;
      if (!entry->satellite.used) ++unused;
    }
    return std::pair(in_view, unused);
  };
  return std::ranges::max({System::gps, System::beidou, System::galileo, System::glonass}, {}, fit);
}

// Before NMEA 4.10 each system has a GNGSA of its own, and only the GSVs that follow tell which.
void Sky::attribute_uses() {
  for (const Use& use : uses_) {
    if (use.system != System::unknown) continue;
    // Two systems hardly ever use just the same numbers, but receivers do repeat a sentence.
    const bool repeats = std::ranges::any_of(uses_, [&use](const Use& other) {
      return (other.system != System::unknown || &other < &use) &&
             std::ranges::is_permutation(other.numbers, use.numbers);
    });
    if (!repeats) mark_as_used(likeliest_system(use.numbers), use.numbers);
  }
  uses_.clear();
}

void Sky::end_epoch(std::chrono::milliseconds elapsed, bool has_fix, std::vector<Satellite>& list) {
  attribute_uses();
  for (Entry& entry : entries_) {
    Satellite& satellite = entry.satellite;
    const bool told_now = entry.listed_in == epoch_ || (satellite.used && use_told_in_ == epoch_);
    entry.age = told_now ? std::chrono::milliseconds(0) : entry.age + elapsed;
    if (entry.listed_in == 0) satellite = {satellite.system, satellite.id, satellite.used};
    if (!has_fix) satellite.used = false;
  }
  std::erase_if(entries_, [](const Entry& entry) {
    return entry.age > max_age || (entry.listed_in == 0 && !entry.satellite.used);
  });
  list.clear();
  for (const Entry& entry : entries_) list.push_back(entry.satellite);
  ++epoch_;
}

std::size_t pdop_field(const Sentence& gsa) {
  // NMEA has twelve places for satellites, but receivers use fewer and more. Only the dilutions
  // have a decimal point.
  constexpr std::size_t standard = 15;
  for (std::size_t field = 3; field <= gsa.size(); ++field) {
    if (!has_point(gsa[field])) continue;
    const bool others_empty = field > standard && field <= standard + 2 &&
                              gsa.size() <= standard + 3 && !has_point(gsa[field + 2]);
    return others_empty ? standard : field;
  }
  return standard;
}

}  // namespace hwd::beidou
