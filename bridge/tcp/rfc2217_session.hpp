#pragma once

#include "bridge/codec/telnet.hpp"
#include "bridge/tcp/borrowed_port.hpp"
#include "bridge/tcp/session.hpp"

namespace hwd::bridge {

/// Data and commands share one connection to hwd, and each waits for the one before, so they act
/// in the order of the stream. A `serial.stream` beside it could overtake or be overtaken.
class Rfc2217Session final : public Session {
 public:
  Rfc2217Session(Start start, BorrowedPort::Borrowers& borrowers);

 private:
  enum class Stage { attaching, idle, acting };

  void receive(std::string_view bytes) override;
  void advance() override;
  void clean_up() override;

  void attach();
  void begin_serving(const api::GetPortStatus::Result& status);
  void on_event(const Event& event);
  void on_disconnect();

  void perform(const TelnetItem& item);
  void perform(const ComCommand& command);
  void write(const std::string& bytes);
  void send_break();
  void set(const ComCommand& command);
  void purge(const ComCommand& command);
  /// Ends Stage::acting, and goes on with the next item.
  void go_on();

  void read_port();
  void tell_modem_state(bool even_if_unchanged);

  BorrowedPort borrowed_;
  TelnetParser parser_;
  TelnetOptions options_;
  std::deque<TelnetItem> items_;
  Stage stage_ = Stage::attaching;
  bool was_attached_ = false;
  bool reading_port_ = false;
  bool port_offline_ = false;
  bool suspended_ = false;
  std::uint8_t modem_bits_ = 0;
  /// Empty until the client has shown that it knows RFC 2217.
  std::optional<std::uint8_t> told_modem_bits_;
  std::uint8_t modem_mask_ = 0xFF;
};

}  // namespace hwd::bridge
