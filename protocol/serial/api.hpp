#pragma once

#include <cstdlib>

#include "protocol/core/api.hpp"
#include "protocol/serial/settings.hpp"

namespace hwd {

inline void list_fields(FieldList& f, ModemLines& lines) {
  f.required("dtr", lines.dtr, "DTR.");
  f.required("rts", lines.rts, "RTS.");
  f.required("cts", lines.cts, "CTS.");
  f.required("dsr", lines.dsr, "DSR.");
  f.required("cd", lines.cd, "Carrier.");
  f.required("ri", lines.ri, "Ring.");
}

inline void list_fields(FieldList& f, SerialErrors& errors) {
  f.required("framing", errors.framing, "Framing errors.");
  f.required("parity", errors.parity, "Parity errors.");
  f.required("overrun", errors.overrun, "Overruns of the chip.");
  f.required("buffer_overrun", errors.buffer_overrun, "Overruns in the kernel.");
  f.required("breaks", errors.breaks, "Breaks received.");
}

inline void list_fields(FieldList& f, MirrorInfo& mirror) {
  f.required("path", mirror.path, "Its link.");
  f.required("in_use", mirror.in_use, "Whether a program has it open.");
  f.optional("error", mirror.error, "Why it is not there; it is tried again each second.");
}

namespace api {

using std::chrono::milliseconds;
inline constexpr std::int64_t hour_ms = 3'600'000;
inline constexpr milliseconds longest_lock_wait = std::chrono::days(7);
inline constexpr Range history_sizes{0, 1 << 30};

/// A lock's token starts with its port's name.
inline constexpr Range token_sizes = up_to(128);

/// The token for `port` among those in the environment's HWD_LOCK; empty if there is none.
inline std::string inherited_token(const std::string& port) {
  const char* const given = secure_getenv("HWD_LOCK");
  const std::string tokens = ' ' + std::string(given ? given : "") + ' ';
  const std::size_t start = tokens.rfind(' ' + port + ':') + 1;
  return start == 0 ? "" : tokens.substr(start, tokens.find(' ', start) - start);
}

struct PortUse {
  std::optional<bool> exclusive;
  std::optional<std::size_t> history_bytes;
  std::string token;

  void fields(FieldList& f) {
    f.optional("exclusive", exclusive,
               "Keep other clients' writes and settings out; needs `write`.");
    f.optional("history_bytes", history_bytes, "Start this far back in the port's buffer.",
               history_sizes);
    f.optional("token", token, "Share the lock that has this token, while it lasts; needs `write`.",
               token_sizes);
  }
  struct Result {
    std::uint64_t offset = 0;
    bool exclusive = false;
    std::string token;

    void fields(FieldList& f) {
      f.required("offset", offset, "The place in the port's input of the next byte to read.");
      f.required("exclusive", exclusive, "Whether this connection holds the lock.");
      f.optional("token", token, "With the lock: what lets another connection share it.");
    }
  };
};

struct OpenPort : PortUse {
  static constexpr MethodInfo info{
      "serial.open", Right::read,
      "Starts this connection's reading, and takes or gives up the lock. Optional: other calls "
      "open shared."};
  static constexpr MethodRole role{MethodRole::holds};
  std::optional<milliseconds> wait;

  void fields(FieldList& f) {
    PortUse::fields(f);
    f.optional("wait_ms", wait,
               "With `exclusive`: wait this long for the lock, in order of arrival, before `busy`.",
               {0, longest_lock_wait.count()});
    f.check(!wait || exclusive == true, "'wait_ms' goes with 'exclusive'");
  }
};

struct ClosePort : Nothing {
  static constexpr MethodInfo info{"serial.close", Right::read,
                                   "Ends this connection's reading and its lock."};
  static constexpr MethodRole role{MethodRole::closes};
  using Result = Nothing;
};

struct ConfigurePort {
  static constexpr MethodInfo info{
      "serial.configure", Right::write,
      "Changes the given settings, in turn with writes. If the driver does not take one, none "
      "changes and the error is `unsupported`."};
  LineRequest settings;
  std::optional<std::string> format;
  bool temporary = false;

  void fields(FieldList& f) {
    settings.fields(f);
    f.optional("format", format, "Data bits, parity and stop bits, as in `8N1`.", up_to(8));
    f.optional("temporary", temporary,
               "For a holder of the lock: the old settings return when its hold ends, in any way.");
    f.check(!temporary || !settings.rs485, "'rs485' cannot be 'temporary'");
  }
  using Result = LineRequest;
};

/// Pauses for a device that cannot keep up with its own line.
struct Pacing {
  std::optional<milliseconds> char_delay;
  std::optional<milliseconds> line_delay;

  void fields(FieldList& f) {
    f.optional("char_delay_ms", char_delay, "The pause after each byte; the port's unless given.",
               {0, 10'000});
    f.optional("line_delay_ms", line_delay,
               "The pause after each CR, LF or CR LF; the port's unless given.", {0, 10'000});
  }
};

struct WritePort {
  static constexpr MethodInfo info{
      "serial.write", Right::write,
      "Queues bytes as one piece. Once accepted they are sent even if the caller leaves."};
  GivenBytes data;
  bool drain = false;
  Pacing pacing;

  void fields(FieldList& f) {
    data.fields(f);
    f.optional("drain", drain, "Reply when they have left the port.");
    pacing.fields(f);
  }
  struct Result {
    std::size_t written = 0;

    void fields(FieldList& f) { f.required("written", written, "How many bytes."); }
  };
};

struct ReadPort {
  static constexpr MethodInfo info{"serial.read", Right::read,
                                   "Returns this connection's next bytes as soon as there are any.",
                                   waits};
  static constexpr MethodRole role{MethodRole::reads_on};
  std::size_t max_bytes = 65536;
  milliseconds timeout{1000};
  PayloadFormat format;

  void fields(FieldList& f) {
    f.optional("max_bytes", max_bytes, "65536 unless given.", {1, limits::read_bytes});
    f.optional("timeout_ms", timeout, "Return no bytes after this time; 1000 unless given.",
               {0, hour_ms});
    format.fields(f);
  }
  struct Result {
    ShownBytes data;
    std::uint64_t offset = 0;
    std::uint64_t lost = 0;
    bool interrupted = false;

    void fields(FieldList& f) {
      data.fields(f);
      f.required("offset", offset, "The place of the first byte.");
      f.required("lost", lost, "Bytes that were overwritten or dropped before these.");
      f.optional("interrupted", interrupted,
                 "True if a reload ended this reading just before, so that more may be missing.");
    }
  };
};

inline void list_queue_timeout(FieldList& f, std::optional<milliseconds>& timeout) {
  f.optional("queue_timeout_ms", timeout,
             "Fail with `timeout`, and write nothing, unless the turn comes in this time.",
             {0, hour_ms});
}

struct Transact {
  static constexpr MethodInfo info{
      "serial.transact", Right::write,
      "Writes, then collects the reply, as one turn on the port. Give `until`, `until_hex`, "
      "`length` or `idle_ms`; the first that is met ends it. With `framing = \"at\"`, the modem's "
      "result or prompt does. `timeout` carries what had come.",
      waits};
  GivenBytes request;
  OneOrMore<std::string> until;
  OneOrMore<std::string> until_hex;
  std::optional<std::size_t> length;
  std::optional<milliseconds> idle;
  milliseconds timeout{1000};
  std::optional<milliseconds> guard;
  std::optional<milliseconds> queue_timeout;
  PayloadFormat format;

  void fields(FieldList& f) {
    request.fields(f);
    f.optional("until", until, "Text that ends the reply, and is part of it; or several.",
               up_to(64));
    f.optional("until_hex", until_hex, "The same, in hex.", up_to(256));
    f.check(until.empty() || until_hex.empty(), "give 'until' or 'until_hex', not both");
    f.optional("length", length, "The reply's size.", {1, limits::read_bytes});
    f.optional("idle_ms", idle, "Silence that ends a begun reply.", {1, hour_ms});
    f.optional("timeout_ms", timeout,
               "Time for the reply, from the end of the write; 1000 unless given.", {1, hour_ms});
    f.optional("guard_ms", guard,
               "Silence to wait for after a time-out before the next turn; the port's `guard_ms` "
               "unless given.",
               {0, 10'000});
    list_queue_timeout(f, queue_timeout);
    format.form_field(f);
    if (f.is_reading()) format.encoding = request.encoding.value_or(Encoding::utf8);
  }
  struct Result {
    ShownBytes reply;
    std::optional<std::size_t> matched;

    void fields(FieldList& f) {
      reply.fields(f);
      f.optional("matched", matched,
                 "Where `until` is a list and one of it ended the reply: its index.");
    }
  };
};

/// A register, signed or not, or a coil, which may be given as true or false.
struct ModbusValue {
  std::int32_t number = 0;
};

struct AskModbus {
  static constexpr MethodInfo info{
      "serial.modbus", Right::write,
      "Asks a Modbus RTU unit, as one turn on the port. Give `function` and `address`, or `hex`. "
      "An "
      "exception is `device_error`, with its code in `data.exception`.",
      waits};
  std::uint32_t unit = 0;
  std::optional<std::uint32_t> function;
  std::optional<std::uint32_t> address;
  std::optional<std::size_t> count;
  std::vector<ModbusValue> values;
  std::string pdu;
  std::optional<milliseconds> timeout;
  std::optional<milliseconds> queue_timeout;
  bool probe = false;

  void fields(FieldList& f);
  struct Result {
    std::vector<std::uint16_t> values;
    std::optional<std::string> pdu;

    void fields(FieldList& f) {
      std::string bytes = pdu.value_or("");
      f.optional("values", values, "What was read or written; a bit is 0 or 1.");
      if (f.optional_if(pdu.has_value(), "hex", Hex{bytes},
                        "For `hex`: the reply's PDU, which is empty after a broadcast."))
        pdu = bytes;
    }
  };
};

struct SuspendPort : Nothing {
  static constexpr MethodInfo info{
      "serial.suspend", Right::admin,
      "Closes and unlocks the port for another program, until `serial.resume` or the end of this "
      "connection. Meanwhile it is offline, as if unplugged."};
  static constexpr MethodRole role{MethodRole::holds};
  struct Result {
    std::string path;

    void fields(FieldList& f) {
      f.optional("path", path, "The port's device, where its driver has a `path`.");
    }
  };
};

struct ResumePort : Nothing {
  static constexpr MethodInfo info{
      "serial.resume", Right::admin,
      "Ends a suspension, and replies when the port has been opened again or has failed to."};
  using Result = DeviceState;
};

struct StreamPort : PortUse {
  static constexpr MethodInfo info{
      "serial.stream", Right::read,
      "After the reply line this connection carries the port's raw bytes both ways. Sending "
      "needs `write`. Not in a batch, nor with other requests unanswered."};
  static constexpr MethodRole role{MethodRole::holds};
  struct Result : PortUse::Result {
    bool writable = false;

    void fields(FieldList& f) {
      PortUse::Result::fields(f);
      f.required("writable", writable, "Whether the caller may send.");
    }
  };
};

struct LockHolder {
  std::uint64_t client = 0;
  Peer peer;

  void fields(FieldList& f) {
    f.required("client", client, "Its connection.");
    list_fields(f, peer);
  }
};

struct RequestCounts {
  std::uint64_t requests = 0, timeouts = 0, bad_frames = 0, exceptions = 0;

  void fields(FieldList& f) {
    f.required("requests", requests, "Requests that went out.");
    f.required("timeouts", timeouts, "Those after which nothing came in time.");
    f.required("bad_frames", bad_frames, "Those after which bytes came, but no valid reply.");
    f.required("exceptions", exceptions, "Those that it refused.");
  }
};

enum class UnitState { ok, silent };
inline Names names_of(UnitState) {
  static constexpr std::string_view names[] = {"ok", "silent"};
  return names;
}

struct UnitHealth : RequestCounts {
  unsigned unit = 0;
  UnitState state = UnitState::ok;
  std::uint64_t skipped = 0;
  std::optional<milliseconds> reply_time;

  void fields(FieldList& f) {
    f.required("unit", unit, "Its address.");
    f.required("state", state,
               "It is silent after three missed replies in a row, or if it has never answered.");
    RequestCounts::fields(f);
    f.required("skipped", skipped, "Reads that back-off failed without sending them.");
    f.optional("reply_ms", reply_time, "How long its last answered request took.");
  }
};

struct GetPortStatus : Nothing {
  static constexpr MethodInfo info{"serial.status", Right::read,
                                   "Reports settings, counters and modem lines."};
  struct Result {
    DeviceState state;
    bool open = false;
    LineRequest settings;
    std::uint64_t rx_bytes = 0, tx_bytes = 0, queued_bytes = 0, readers = 0;
    std::optional<LockHolder> holder;
    std::vector<MirrorInfo> mirrors;
    std::optional<ModemLines> lines;
    std::optional<SerialErrors> errors;
    std::vector<UnitHealth> units;

    void fields(FieldList& f) {
      state.fields(f);
      f.required("open", open, "Whether hwd has the port open.");
      settings.fields(f);
      f.required("rx_bytes", rx_bytes, "Bytes received.");
      f.required("tx_bytes", tx_bytes, "Bytes sent.");
      f.required("queued_bytes", queued_bytes, "Bytes waiting to be sent.");
      f.required("readers", readers, "Readers of every sort.");
      f.optional("holder", holder, "Who holds the lock.");
      f.required("mirrors", mirrors, "Its mirrors.");
      f.optional("lines", lines, "Where the port has modem lines.");
      f.optional("errors", errors, "Where the driver counts errors.");
      f.optional("units", units, "Each Modbus unit that was asked.");
    }
  };
};

struct ControlPort {
  static constexpr MethodInfo info{"serial.control", Right::write,
                                   "Sets DTR and RTS, in turn with writes."};
  std::optional<bool> dtr, rts;

  void fields(FieldList& f) {
    f.optional("dtr", dtr, "The new DTR.");
    f.optional("rts", rts, "The new RTS.");
  }
  using Result = ModemLines;
};

struct SendBreak {
  static constexpr MethodInfo info{"serial.break", Right::write,
                                   "Sends a break, in turn with writes."};
  static constexpr MethodRole role{.name = MethodRole::holds, .if_given = "on"};
  milliseconds duration{250};
  std::optional<bool> on;

  void fields(FieldList& f) {
    const bool is_timed =
        f.optional_if(!on, "duration_ms", duration, "250 unless given.", {1, 5000});
    f.optional("on", on,
               "In place of a duration: begin or end a break. It ends with the connection too, and "
               "other clients' turns wait for that.");
    f.check(!on || !is_timed, "give 'on' or 'duration_ms', not both");
  }
  using Result = Nothing;
};

struct FlushPort {
  static constexpr MethodInfo info{
      "serial.flush", Right::write,
      "Discards this connection's unread input, unsent writes and transactions. Other clients' "
      "bytes are touched only by the holder of the lock, whose flush empties the whole output "
      "queue."};
  std::optional<bool> input, output;

  void fields(FieldList& f) {
    f.optional("input", input, "Discard input. With neither given, both are.");
    f.optional("output", output, "Discard output.");
  }
  struct Result {
    std::size_t discarded = 0;
    std::optional<std::uint32_t> unsent;

    void fields(FieldList& f) {
      f.required("discarded", discarded, "Bytes taken from hwd's output queue.");
      f.optional("unsent", unsent,
                 "For the lock's holder: bytes that the driver could not take back, and will "
                 "still send. All that a busy chip holds counts as 1.");
    }
  };
};

using SerialMethodList = MethodList<OpenPort, ClosePort, ConfigurePort, WritePort, ReadPort,
                                    Transact, StreamPort, GetPortStatus, ControlPort, SendBreak,
                                    FlushPort, AskModbus, SuspendPort, ResumePort>;

struct ReceivedData {
  ShownBytes data;
  std::uint64_t offset = 0;
  std::uint64_t lost = 0;

  void fields(FieldList& f) {
    data.fields(f);
    f.required("offset", offset, "The place of the first byte in the port's input.");
    f.optional_if(lost > 0, "lost", lost, "Bytes that this reader missed just before.");
  }
};
inline constexpr EventInfo<ReceivedData> serial_data{
    "serial.data", "Bytes arrived.", {EventRole::data}};

struct ModemInputs {
  bool cts = false, dsr = false, cd = false, ri = false;

  bool operator==(const ModemInputs&) const = default;
  void fields(FieldList& f) {
    f.required("cts", cts, "CTS.");
    f.required("dsr", dsr, "DSR.");
    f.required("cd", cd, "Carrier.");
    f.required("ri", ri, "Ring.");
  }
};
inline constexpr EventInfo<ModemInputs> modem_changed{
    "serial.modem",
    "An input line changed. They are read every 50 ms while somebody listens, so a subscription "
    "must name this event.",
    {EventRole::polled}};

enum class TransactionOutcome { ok, timeout, bad_frame, exception, skipped, failed };
inline Names names_of(TransactionOutcome) {
  static constexpr std::string_view names[] = {"ok",        "timeout", "bad_frame",
                                               "exception", "skipped", "failed"};
  return names;
}

struct TransactionAuthor {
  std::string name;
  std::optional<std::uint64_t> client;
  Peer peer;

  void fields(FieldList& f) {
    f.required("name", name, "A client in words, a mirror's path, or a device's name.");
    f.optional("client", client, "A client's connection.");
    list_fields(f, peer);
  }
};

struct Transaction {
  TransactionAuthor by;
  std::string request;
  std::string reply;
  TransactionOutcome outcome = TransactionOutcome::ok;
  std::chrono::microseconds duration{0};
  bool modbus = false;

  void fields(FieldList& f) {
    f.required("by", by, "Who asked.");
    f.required("request_hex", Hex{request}, "Its first 4096 bytes.");
    f.required("reply_hex", Hex{reply}, "The reply, or else what came; 4096 bytes at most.");
    f.required("outcome", outcome,
               "Back-off leaves a read `skipped`. It has `failed` if the port did.");
    f.required("duration_us", duration, "From the request's first byte to the end of the wait.");
    f.optional("modbus", modbus, "Whether the bytes are Modbus RTU frames.");
  }
};
inline constexpr EventInfo<Transaction> serial_transaction{
    "serial.transaction",
    "A request has had its reply, or will get none. A subscription must name this event, and needs "
    "the admin right, since a request can hold a secret.",
    {.name = EventRole::polled, .right = Right::admin}};

struct SerialEventOptions {
  PayloadFormat format;
  bool lines = false;
  std::size_t history_bytes = 0;
  /// Its bytes on the wire; empty for LF.
  std::string delimiter;

  void fields(FieldList& f) {
    format.fields(f);
    std::string text;
    const bool has_text =
        f.optional("delimiter", text,
                   "`serial.data`: what ends a line, in place of LF. It implies `lines`.", {1, 64});
    const bool has_hex = f.optional("delimiter_hex", Hex{delimiter}, "The same, in hex.", {2, 192});
    f.check(!has_text || !has_hex, "give 'delimiter' or 'delimiter_hex', not both");
    if (has_text) delimiter = encode_text(text, format.encoding);
    f.optional("lines", lines, "`serial.data`: one event per line, its ending included.");
    f.optional("history_bytes", history_bytes,
               "`serial.data`: start this far back in the port's buffer.", history_sizes);
  }
};

inline const Interface& serial() {
  static const Interface interface =
      describe("serial", SerialMethodList(), serial_data, modem_changed, serial_transaction);
  return interface;
}

}  // namespace api

template <>
struct Form<api::ModbusValue> {
  static constexpr Range range{-32768, 65535};
  static Schema schema(Range) {
    return Schema::either(Form<int>::schema(range), Form<bool>::schema({}));
  }
  static void write(JsonWriter& out, api::ModbusValue value) { out.number(value.number); }
  static bool read(const JsonValue& json, api::ModbusValue& value, const Place& place) {
    const auto flag = boolean_in(json);
    value.number = flag == true;
    return flag || Form<int>::read(json, value.number, {place.name, range, place.reading});
  }
};

inline void api::AskModbus::fields(FieldList& f) {
  f.required("unit", unit, "The unit's address; 0 is a broadcast, which gets no reply.", {0, 255});
  f.optional("function", function,
             "1 to 4 read coils, inputs, holding and input registers; 5, 6, 15 and 16 write.",
             {1, 127});
  f.optional("address", address, "The first, counted from 0.", {0, 65535});
  f.optional("count", count, "How many to read; 1 unless given.", {1, 2000});
  f.optional("values", values, "What to write.", {1, 1968});
  f.optional("hex", Hex{pdu}, "Any request's PDU: its function and its data.");
  f.optional("timeout_ms", timeout,
             "Time for the reply; that of the port's `framing`, or 1000, unless given.",
             {1, hour_ms});
  list_queue_timeout(f, queue_timeout);
  f.optional("probe", probe,
             "The unit may not exist: after `timeout_ms` other units may be asked at once, and "
             "the request counts in no statistics.");
  f.check(pdu.empty() ? function && address : !function && !address && !count && values.empty(),
          "give 'function' and 'address', or else 'hex' alone");
}

}  // namespace hwd
