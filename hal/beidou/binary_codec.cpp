// Protocol 4.0. Offsets count from the `$`; integers are big-endian.
#include <fmt/format.h>
#include <hwd/error.hpp>

#include <algorithm>
#include <cmath>

#include "hal/beidou/codecs.hpp"

namespace hwd::beidou {

using namespace std::chrono;
using Outcome = Feedback::Outcome;

namespace {

constexpr int kind_message = 0x40;
constexpr int kind_normal = 0x04;
constexpr int kind_sent_as_code = 0x02;
constexpr int kind_received_as_code = 0x20;
constexpr int kind_receipt_query = 0x78;
constexpr int locate_without_altimeter = 0x04;
constexpr int locate_emergency = 0x20;
constexpr int fix_of_other = 0x20;
constexpr int fix_second_grade = 0x08;
constexpr int fix_emergency = 0x04;
constexpr int fix_ambiguous = 0x02;
constexpr int fix_high_altitude = 0x01;
constexpr int height_negative = 0x4000;

/// The index is the feedback code. Other codes are vendors' own, and count as failures.
constexpr Outcome outcomes[] = {
    Outcome::done,           Outcome::failed,    Outcome::no_signal,
    Outcome::battery_low,    Outcome::too_soon,  Outcome::encryption_error,
    Outcome::checksum_error, Outcome::inhibited, Outcome::radio_silence};

/// A whole frame. The table of layouts guarantees its least size.
struct View {
  std::string_view bytes;

  std::size_t size() const { return bytes.size(); }
  int u8(std::size_t at) const { return static_cast<unsigned char>(bytes[at]); }
  int u16(std::size_t at) const { return u8(at) << 8 | u8(at + 1); }
  int u24(std::size_t at) const { return u8(at) << 16 | u16(at + 1); }
  Address address(std::size_t at) const { return static_cast<Address>(u24(at)); }
  /// The bytes from `at` up to the checksum.
  std::string_view rest(std::size_t at) const { return bytes.substr(at, size() - at - 1); }
};

std::vector<Beam> beams_from(std::string_view levels) {
  std::vector<Beam> beams;
  for (const char level : levels) {
    const int id = static_cast<int>(beams.size()) + 1;
    beams.push_back({id, std::min<int>(static_cast<unsigned char>(level), 4)});
  }
  return beams;
}

std::optional<Payload> payload_from(std::string_view wire, int bits, bool code) {
  const auto size = static_cast<std::size_t>(bits);
  if (wire.size() != (size + 7) / 8) return std::nullopt;
  return Payload::from_wire(code ? Mode::code : Mode::chinese, wire, size);
}

Meaning read_transmit(View frame) {
  const int kind = frame.u8(10);
  if (kind == kind_receipt_query) return ReadReceipts{frame.address(11)};
  if ((kind & 0xE0) != kind_message) return Unknown{};
  if (frame.size() < 18) return Malformed{};
  const auto payload = payload_from(frame.rest(17), frame.u16(14), kind & kind_sent_as_code);
  if (!payload) return Malformed{};
  return Transmit{frame.address(11), *payload, (kind & 0x0C) == 0};
}

/// Whether `wire` is so many bits and their padding. Only code is padded: with zeros, or with any
/// half byte after an odd digit.
bool has_bits(std::string_view wire, std::size_t bits, Mode mode) {
  if (wire.size() != (bits + 7) / 8) return false;
  if (bits % 8 == 0) return true;
  return mode == Mode::code && (bits % 8 == 4 || (wire.back() & 0xFF >> bits % 8) == 0);
}

Meaning read_delivery(View frame) {
  constexpr std::size_t payload_at = 18;
  if (frame.size() <= payload_at) {
    return Reception{.from = frame.size() > 14 ? frame.address(11) : 0,
                     .payload = {Mode::code, std::string(frame.rest(binary_header_size))},
                     .irregularity = "the frame ends before its content"};
  }
  const Mode mode = frame.u8(10) & kind_received_as_code ? Mode::code : Mode::chinese;
  const auto bits = static_cast<std::size_t>(frame.u16(16));
  std::string_view wire = frame.rest(payload_at);
  Reception delivery{frame.address(11)};

  // A last byte that the bit count covers, and that no flag could be, is content.
  const int flag = frame.u8(frame.size() - 2);
  if (wire.empty() || (wire.size() * 8 == bits && flag > 1)) {
    delivery.irregularity = "the frame has no CRC flag";
  } else {
    wire.remove_suffix(1);
    delivery.crc_error = flag != 0;
    if (!has_bits(wire, bits, mode)) {
      delivery.irregularity = fmt::format("it announces {} bits but has {}", bits, wire.size() * 8);
    }
  }
  delivery.payload =
      Payload::from_wire(mode, wire, delivery.irregularity.empty() ? bits : wire.size() * 8);
  return delivery;
}

Meaning read_card(View frame) {
  if (frame.u8(10) != 0) return Unknown{};  // a page of subordinates
  if (frame.size() < 22) return Malformed{};
  return with_capacity({.address = frame.address(7),
                        .protocol = Protocol::v40,
                        .service_interval = seconds(frame.u16(15)),
                        .level = static_cast<std::uint32_t>(frame.u8(17)),
                        .encrypted = frame.u8(18) != 0,
                        .broadcast_address = frame.address(11),
                        .user_class = frame.u8(14),
                        .subordinates = frame.u16(19)});
}

Meaning read_self_test(View frame) {
  // Working terminals report a card status of 1 as well as 0.
  const bool healthy = frame.u8(10) <= 1 && frame.u8(11) == 0;
  return SelfTest{healthy,      frame.u8(10), frame.u8(11),
                  frame.u8(12), frame.u8(13), beams_from(frame.rest(14))};
}

Meaning read_feedback(View frame) {
  const auto code = static_cast<std::size_t>(frame.u8(10));
  Feedback feedback{.outcome = code < std::size(outcomes) ? outcomes[code] : Outcome::failed};
  const std::string_view extra = frame.bytes.substr(11, 4);
  if (std::ranges::all_of(extra, [](char c) { return c >= 'A' && c <= 'Z'; })) {
    feedback.command = extra;
  }
  // The wait is coded in five ways, which agree only when a single end byte is set.
  if (feedback.outcome == Outcome::too_soon && frame.u16(12) == 0 &&
      (frame.u8(11) == 0 || frame.u8(14) == 0)) {
    feedback.wait = seconds(frame.u8(11) + frame.u8(14));
  }
  return feedback;
}

std::optional<double> read_angle(View frame, std::size_t at, double limit) {
  const double degrees =
      frame.u8(at) + frame.u8(at + 1) / 60.0 + (frame.u8(at + 2) + frame.u8(at + 3) / 10.0) / 3600;
  if (degrees > limit || frame.u8(at + 1) > 59 || frame.u8(at + 2) > 59) return std::nullopt;
  return rounded_degrees(degrees);
}

Meaning read_fix(View frame) {
  const int kind = frame.u8(10);
  Fix fix{.source = Fix::Source::rdss, .mode = Fix::Mode::three_d};
  fix.time_of_day =
      make_time_of_day(frame.u8(14), frame.u8(15), frame.u8(16) + frame.u8(17) / 100.0);
  fix.longitude = read_angle(frame, 18, 180);
  fix.latitude = read_angle(frame, 22, 90);
  if (!fix.longitude || !fix.latitude) return Malformed{};
  // The service does not reach 0 N 0 E, so zeros mean that there is no position.
  if (fix.longitude == 0 && fix.latitude == 0) return Fix{.source = Fix::Source::rdss};
  if (kind & fix_high_altitude) {
    fix.altitude_m = frame.u24(26);
  } else {
    fix.altitude_m = (frame.u16(26) & 0x3FFF) * (frame.u16(26) & height_negative ? -1 : 1);
    fix.geoid_separation_m = frame.u8(29) * (frame.u8(28) != 0 ? -1 : 1);
  }
  if ((kind & fix_of_other) && frame.address(11) != frame.address(7)) {
    fix.address = frame.address(11);
  }
  fix.accuracy_m = kind & fix_second_grade ? 100 : 20;
  fix.emergency = kind & fix_emergency;
  fix.ambiguous = kind & fix_ambiguous;
  return fix;
}

Meaning read_clock(View frame) {
  const auto date = make_date(frame.u16(10), frame.u8(12), frame.u8(13));
  const auto time = make_time_of_day(frame.u8(14), frame.u8(15), frame.u8(16));
  if (!date || !time) return Malformed{};
  return ClockReading{*date + *time};
}

Meaning read_version(View frame) {
  const std::string_view text = frame.rest(10);
  return Version{decode_text_lossy(text.substr(0, text.find_last_not_of('\0') + 1), Encoding::gbk)};
}

Meaning read_receipts(View frame) {
  const auto count = static_cast<std::size_t>(frame.u8(13));
  if (frame.size() < 15 + 4 * count) return Malformed{};
  const auto clock = [frame](std::size_t at) {
    return fmt::format("{:02}:{:02}", frame.u8(at), frame.u8(at + 1));
  };
  Receipts list{frame.address(10)};
  for (std::size_t at = 14; at < 14 + 4 * count; at += 4) {
    list.receipts.push_back({clock(at), clock(at + 2)});
  }
  return list;
}

struct Layout {
  std::string_view name;
  std::size_t least_size;
  Meaning (*read)(View);
};

constexpr Layout layouts[] = {
    {"ICJC", 12, [](View frame) -> Meaning { return ReadCard{frame.u8(10)}; }},
    {"XTZJ", 13, [](View frame) -> Meaning { return RunSelfTest{frame.u16(10)}; }},
    {"SJSC", 13, [](View frame) -> Meaning { return ReadTime{frame.u16(10)}; }},
    {"GLJC", 12, [](View frame) -> Meaning { return ReadSignal{frame.u8(10)}; }},
    {"BBDQ", 11, [](View) -> Meaning { return ReadVersion{}; }},
    {"DWSQ", 22,
     [](View frame) -> Meaning { return Locate{(frame.u8(10) & locate_emergency) != 0}; }},
    {"TXSQ", 15, read_transmit},
    {"ICXX", 12, read_card},
    {"ZJXX", 21, read_self_test},
    {"GLZK", 17, [](View frame) -> Meaning { return to_signal(beams_from(frame.rest(10))); }},
    {"FKXX", 16, read_feedback},
    {"TXXX", 11, read_delivery},
    {"DWXX", 31, read_fix},
    {"SJXX", 18, read_clock},
    {"BBXX", 11, read_version},
    {"TXHZ", 15, read_receipts},
};

template <std::size_t size>
std::string big_endian(auto value) {
  std::string bytes(size, '\0');
  auto rest = static_cast<std::uint64_t>(value);
  for (std::size_t i = size; i-- > 0; rest >>= 8) bytes[i] = static_cast<char>(rest & 0xFF);
  return bytes;
}

std::string octets(auto... values) { return {static_cast<char>(values)...}; }

std::string address_bytes(Address address) {
  if (address > max_binary_address) {
    throw Error(errors::invalid_params,
                fmt::format("address {} does not fit protocol 4.0, whose highest is {}", address,
                            max_binary_address));
  }
  return big_endian<3>(address);
}

std::string level_bytes(const std::vector<Beam>& beams) {
  std::string levels;
  for (const Beam& beam : beams) levels += static_cast<char>(beam.level);
  return levels;
}

std::string angle_bytes(double degrees) {
  const long tenths = std::lround(std::abs(degrees) * 36'000);
  return octets(tenths / 36'000, tenths / 600 % 60, tenths / 10 % 60, tenths % 10);
}

std::string clock_bytes(milliseconds time_of_day) {
  const hh_mm_ss clock(time_of_day);
  return octets(clock.hours().count(), clock.minutes().count(), clock.seconds().count());
}

// Frames have no escaping, so a terminal that missed the header would obey a frame in the payload.
void refuse_self_destruct(std::string_view payload) {
  for (auto at = payload.find('$'); at != std::string_view::npos; at = payload.find('$', at + 1)) {
    Framer framer;
    framer.feed(payload.substr(at));
    const auto inner = framer.next();
    if (inner && is_self_destruct(inner->name())) {
      throw Error(errors::invalid_params, "the message holds a whole self-destruct command");
    }
  }
}

struct Encoder {
  Address own;

  std::string frame(std::string_view name, std::string_view body) const {
    return make_binary(name, own, body);
  }

  std::string operator()(const ReadCard& read) const { return frame("ICJC", octets(read.page)); }
  std::string operator()(const RunSelfTest& run) const {
    return frame("XTZJ", big_endian<2>(run.period_s));
  }
  std::string operator()(const ReadTime& read) const {
    return frame("SJSC", big_endian<2>(read.period_s));
  }
  std::string operator()(const ReadSignal& read) const {
    return frame("GLJC", octets(read.period));
  }
  std::string operator()(const ReadVersion&) const { return frame("BBDQ", {}); }
  std::string operator()(const Locate& locate) const {
    const int kind = locate_without_altimeter | (locate.emergency ? locate_emergency : 0);
    return frame("DWSQ", octets(kind) + std::string(10, '\0'));
  }
  std::string operator()(const ReadReceipts& read) const {
    return frame("TXSQ", octets(kind_receipt_query) + address_bytes(read.to));
  }
  std::string operator()(const Transmit& transmit) const {
    const Payload& payload = transmit.payload;
    refuse_self_destruct(payload.bytes);
    const int kind = kind_message | (transmit.express ? 0 : kind_normal) |
                     (payload.mode == Mode::chinese ? 0 : kind_sent_as_code);
    return frame("TXSQ", octets(kind) + address_bytes(transmit.to) +
                             big_endian<2>(payload.wire_bits()) + octets(0) + payload.wire_bytes());
  }

  std::string operator()(const Card& card) const {
    return make_binary(
        "ICXX", card.address,
        octets(0) + big_endian<3>(card.broadcast_address.value_or(0)) +
            octets(card.user_class.value_or(0)) + big_endian<2>(card.service_interval.count()) +
            octets(card.level, card.encrypted) + big_endian<2>(card.subordinates.value_or(0)));
  }
  std::string operator()(const Signal& signal) const {
    return frame("GLZK", level_bytes(signal.beams));
  }
  std::string operator()(const SelfTest& test) const {
    return frame("ZJXX",
                 octets(test.card_status, test.hardware_status, test.battery, test.inbound_status) +
                     level_bytes(test.beams));
  }
  std::string operator()(const Feedback& feedback) const {
    const auto* const found = std::ranges::find(outcomes, feedback.outcome);
    std::string extra = feedback.command;
    if (feedback.outcome == Outcome::too_soon) {
      extra = octets(0, 0, 0, feedback.wait.count() > 255 ? 0 : feedback.wait.count());
    }
    extra.resize(4);
    return frame("FKXX", octets(found == std::end(outcomes) ? 1 : found - outcomes) + extra);
  }
  std::string operator()(const Reception& delivery) const {
    const Payload& payload = delivery.payload;
    const int kind = kind_message | (payload.mode == Mode::chinese ? 0 : kind_received_as_code);
    return frame("TXXX", octets(kind) + address_bytes(delivery.from) + octets(0, 0) +
                             big_endian<2>(payload.wire_bits()) + payload.wire_bytes() +
                             octets(delivery.crc_error));
  }
  std::string operator()(const Fix& fix) const {
    const int kind = (fix.address ? fix_of_other : 0) |
                     (fix.accuracy_m == 100 ? fix_second_grade : 0) |
                     (fix.emergency ? fix_emergency : 0) | (fix.ambiguous ? fix_ambiguous : 0);
    const milliseconds time = fix.time_of_day.value_or(0ms);
    const long height = std::lround(fix.altitude_m.value_or(0));
    const long anomaly = std::lround(fix.geoid_separation_m.value_or(0));
    return frame("DWXX", octets(kind) + address_bytes(fix.address.value_or(0)) + clock_bytes(time) +
                             octets(time.count() / 10 % 100) +
                             angle_bytes(fix.longitude.value_or(0)) +
                             angle_bytes(fix.latitude.value_or(0)) +
                             big_endian<2>(std::abs(height) | (height < 0 ? height_negative : 0)) +
                             octets(anomaly < 0, std::abs(anomaly)));
  }
  std::string operator()(const ClockReading& clock) const {
    const auto midnight = floor<days>(clock.time);
    const year_month_day date(midnight);
    return frame("SJXX", big_endian<2>(int{date.year()}) +
                             octets(unsigned{date.month()}, unsigned{date.day()}) +
                             clock_bytes(floor<milliseconds>(clock.time - midnight)));
  }
  std::string operator()(const Version& version) const { return frame("BBXX", version.text); }
  std::string operator()(const Receipts& list) const {
    const auto clock = [](const std::string& text) {
      return octets(std::stoi(text), std::stoi(text.substr(3)));
    };
    std::string body = address_bytes(list.to) + octets(list.receipts.size());
    for (const Receipt& receipt : list.receipts) {
      body += clock(receipt.sent) + clock(receipt.received);
    }
    return frame("TXHZ", body);
  }
  std::string operator()(const auto&) const { return {}; }
};

}  // namespace

Packet decode_binary(const RawFrame& frame) {
  const View view{frame.bytes};
  Packet packet{Protocol::v40, view.address(7)};
  const auto* const layout = std::ranges::find(layouts, frame.name(), &Layout::name);
  if (layout != std::end(layouts)) {
    packet.meaning = view.size() < layout->least_size ? Malformed{} : layout->read(view);
  }
  return packet;
}

std::string encode_binary(const Packet& packet) {
  return std::visit(Encoder{packet.address}, packet.meaning);
}

std::string make_binary(std::string_view name, Address address, std::string_view body) {
  const std::size_t size = binary_header_size + body.size() + 1;
  if (size > max_size_of_binary(name)) {
    throw Error(errors::invalid_params, fmt::format("a frame of protocol 4.0 has at most {} bytes",
                                                    max_size_of_binary(name)));
  }
  std::string frame =
      fmt::format("${}{}{}{}", name, big_endian<2>(size), big_endian<3>(address), body);
  return frame + static_cast<char>(xor_of(frame));
}

}  // namespace hwd::beidou
