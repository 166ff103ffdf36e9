"""The tty driver on the kernel's 16550 and FTDI drivers."""

import signal
import struct
import subprocess
import time
from pathlib import Path

import ports
from harness import (Daemon, cleanups, contains, equal, eventually, link, mount, read, run,
                     second_node, serve)
from ports import Ftdi, Uart

ALL_BYTES = bytes(range(256))
TIOCGRS485, TIOCSRS485 = 0x542E, 0x542F
RS485_ENABLED, RTS_ON_SEND, RTS_AFTER_SEND, RX_DURING_TX = 1, 2, 4, 16


def set_up():
    ports.start_udev()
    run("modprobe", "-a", "ftdi_sio", "uart485")


def each_driver():
    """Each sort of port with a client of a daemon that serves it."""
    both = Uart(), Ftdi()
    client = serve("".join(port.config("baud = 9600") for port in both), "uart", "usb1")
    return [(port, client) for port in both]


def exchange_all_bytes(port, client):
    client.call("serial.open", port.name)
    client.call("serial.write", port.name, hex=ALL_BYTES.hex(), drain=True)
    equal(port.receive(256), ALL_BYTES)
    port.send(ALL_BYTES)
    equal(client.read_port(port.name, 256), ALL_BYTES)


def case_every_byte_value_passes_both_ways():
    for port, client in each_driver():
        exchange_all_bytes(port, client)


def case_settings_reach_the_chip():
    for port, client in each_driver():
        equal(port.settings(), "9600 8N1")
        for baud, frame in [(19200, "7E2"), (2400, "8O1"), (9600, "8N2")]:
            client.call("serial.configure", port.name, baud=baud, format=frame)
            equal(port.settings(), f"{baud} {frame}")


def case_mark_and_space_parity_and_five_bits():
    uart = Uart()
    client = serve(uart.config(), "uart")
    for frame, line_control in [("5M1", "0x28"), ("6S2", "0x3d")]:
        client.call("serial.configure", "uart", format=frame)
        equal(uart.log.find(r"addr 0x03 val (\w+)")[-1], line_control)


def case_flow_control_reaches_the_chip():
    usb = Ftdi()
    client = serve(usb.config(), "usb1")
    for flow, code in [("rtscts", "1"), ("xonxoff", "4"), ("none", "0")]:
        client.call("serial.configure", "usb1", flow=flow)
        equal(usb.log.find(r"usb_serial_set_flow_control .* flow control (\d)")[-1], code)


def case_unusual_rates_are_set_or_refused():
    (uart, client), (usb, _) = each_driver()
    equal(client.call("serial.configure", "usb1", baud=250000)["baud"], 250000)
    equal(usb.settings(), "250000 8N1")
    # This driver reports success and keeps its old rate.
    contains(client.refusal("serial.configure", "uart", baud=250000, format="7E1"), "unsupported")
    equal(uart.settings(), "9600 8N1")


def reload_uart485(*parameters):
    run("rmmod", "uart485")
    run("modprobe", "uart485", *parameters)


def case_a_uart_that_refuses_its_first_rate_stays_offline():
    reload_uart485("fixed=1")
    cleanups.callback(reload_uart485)
    client = serve(Uart().config("baud = 250000") + Uart("uart485").config("baud = 57600"))
    client.await_offline("uart", "did not take baud 250000")
    client.await_offline("uart485", "did not take baud 57600")


def case_parity_that_a_driver_is_known_to_ignore_is_logged():
    # The 16550 stands in for an i.MX port, by what sysfs says of its driver.
    port = Path("/sys/class/tty/ttyS1").resolve()
    mount(port, "-t", "tmpfs", "port")
    (port / "imx-uart").mkdir()
    (port / "device").mkdir()
    (port / "device/driver").symlink_to("../imx-uart")
    daemon = Daemon(Uart().config('format = "8E1"'))
    daemon.client.await_online("uart")
    for frame in ("8M1", "8O1", "8M1", "8S1"):
        daemon.client.call("serial.configure", "uart", format=frame)
    daemon.await_log("imx-uart driver is known to send space parity as even")
    equal(daemon.log().count("is known to"), 2)
    contains(daemon.log(), "send mark parity as odd")


def case_dtr_and_rts_reach_the_chip():
    for port, client in each_driver():
        for dtr, rts in [(False, True), (True, False), (True, True)]:
            lines = client.call("serial.control", port.name, dtr=dtr, rts=rts)
            equal((port.dtr()[-1], port.rts()[-1]), (dtr, rts))
            equal((lines["dtr"], lines["rts"]), (dtr, rts))


def case_status_shows_the_input_lines():
    uart = Uart()
    client = serve(uart.config(), "uart")
    uart.loop_back()
    for dtr, rts in [(False, True), (True, False)]:
        client.call("serial.control", "uart", dtr=dtr, rts=rts)
        lines = client.call("serial.status", "uart")["lines"]
        equal((lines["dsr"], lines["cts"]), (dtr, rts))


def case_break_is_sent():
    for port, client in each_driver():
        port.forget()
        client.call("serial.break", port.name, duration_ms=20)
        equal(port.breaks(), [True, False])


def case_break_is_counted_and_is_not_data():
    uart = Uart()
    client = serve(uart.config(), "uart")
    client.call("serial.open", "uart")

    def breaks():
        return client.call("serial.status", "uart")["errors"]["breaks"]

    before = breaks()
    equal(ports.qmp("chardev-send-break", id="uart"), "")
    eventually(breaks, before + 1)
    uart.send(b"x")
    equal(client.read_port("uart", 1), b"x")


def rs485_mode(port):
    """Its flags and two delays."""
    return struct.unpack_from("3I", port.ioctl(TIOCGRS485, bytes(32)))


def case_rs485_absent_on_and_off():
    bus = Uart("uart485")
    board_default = (RS485_ENABLED | RTS_ON_SEND, 3, 4)
    bus.ioctl(TIOCSRS485, struct.pack("3I20x", *board_default))
    client = serve(bus.config(), "uart485")
    client.call("serial.configure", "uart485", baud=19200)
    equal(rs485_mode(bus), board_default)

    client.call("serial.configure", "uart485", rs485=False)
    equal(rs485_mode(bus)[0] & RS485_ENABLED, 0)

    client.call("serial.configure", "uart485", rs485={"delay_before_ms": 2})
    equal(rs485_mode(bus), (RS485_ENABLED | RTS_ON_SEND, 2, 4))
    bus.forget()
    client.call("serial.write", "uart485", text="poll", drain=True)
    equal(bus.receive(4), b"poll")
    eventually(lambda: bus.rts()[-2:], [True, False])


def case_rs485_refused_or_altered_is_an_error():
    bus, uart, usb = Uart("uart485"), Uart(), Ftdi()
    client = serve(bus.config("rs485 = false") + uart.config("rs485 = false") +
                   usb.config("rs485 = true"), "uart485", "uart")
    client.await_offline("usb1", "no RS-485")
    contains(client.refusal("serial.configure", "uart", rs485=True), "unsupported", "RS-485")
    # The kernel cuts delays to 100 ms.
    contains(client.refusal("serial.configure", "uart485", rs485={"delay_after_ms": 500}),
             "unsupported")
    equal(rs485_mode(bus)[0] & RS485_ENABLED, 0)


def case_rs485_keeps_the_boards_polarity_and_delays():
    reload_uart485("active_low=1")
    cleanups.callback(reload_uart485)
    bus = Uart("uart485")
    board = (RS485_ENABLED | RTS_AFTER_SEND | RX_DURING_TX, 3, 4)
    daemon = Daemon(bus.config())

    def configure(rs485):
        return daemon.client.call("serial.configure", "uart485", rs485=rs485)["rs485"]

    def refuse():
        contains(daemon.client.refusal("serial.configure", "uart485", baud=250000,
                                       rs485={"rts_on_send": True}), "unsupported")

    daemon.client.await_online("uart485")
    refuse()
    equal(rs485_mode(bus)[0] & RS485_ENABLED, 0)
    equal(configure(True), {"enabled": True, "rts_on_send": False, "receive_while_sending": True,
                            "delay_before_ms": 3, "delay_after_ms": 4})
    equal(rs485_mode(bus), board)

    # Turned off, the kernel has none of it, and the next daemon must still know.
    configure(False)
    equal(rs485_mode(bus), (RTS_ON_SEND, 0, 0))
    daemon.stop(signal.SIGKILL)
    daemon.start()
    daemon.client.await_online("uart485")
    configure(True)
    equal(rs485_mode(bus), board)

    # To this daemon the mode was on from the start.
    daemon.stop()
    daemon.start()
    daemon.client.await_online("uart485")
    refuse()
    equal(rs485_mode(bus), board)


def case_dtr_stays_up_between_clients():
    both = Uart(), Ftdi()
    daemon = Daemon("".join(port.config() for port in both))
    daemon.client.await_online("uart", "usb1")
    for port in both:
        equal(port.dtr()[-1], True)
        port.forget()
        for _ in range(10):
            client = daemon.connect()
            client.call("serial.write", port.name, text="x")
            client.close()
        equal(port.receive(10), b"x" * 10)
        equal((port.dtr(), port.rts()), ([], []))


def case_port_opens_on_demand_without_keep_open():
    uart = Uart()
    client = serve(uart.config("keep_open = false"), "uart")
    eventually(lambda: uart.dtr()[-1:] != [True])
    client.call("serial.write", "uart", text="x", drain=True)
    equal((uart.receive(1), uart.dtr()[-1]), (b"x", True))
    client.close()
    eventually(lambda: uart.dtr()[-1], False)


def case_output_held_by_cts_does_not_hang_the_stop():
    uart = Uart()
    daemon = Daemon(uart.config())
    client = daemon.client
    client.await_online("uart")
    uart.loop_back()
    client.call("serial.control", "uart", rts=False)
    client.call("serial.configure", "uart", flow="rtscts")
    client.call("serial.write", "uart", text="held" * 100)
    eventually(uart.unsent, 400)
    started = time.monotonic()
    daemon.stop()
    assert time.monotonic() - started < 25, "close() waited for the kernel's 30 s"
    equal(uart.unsent(), 0)


def case_lock_files_are_written_honoured_and_taken_over_when_stale():
    uart = Uart()
    lock = Path("/run/lock/LCK..ttyS1")
    holder = subprocess.Popen(["/busybox", "sleep", "600"])
    cleanups.callback(holder.kill)
    lock.write_text(f"{holder.pid:10}\n")
    daemon = Daemon(uart.config())
    daemon.client.await_offline("uart", f"pid {holder.pid}", str(lock))
    equal(uart.dtr(), [])
    holder.kill()
    holder.wait()
    daemon.client.await_online("uart")
    equal(lock.read_text(), f"{daemon.process.pid:10}\n")
    daemon.stop(signal.SIGKILL)
    daemon.start()
    daemon.client.await_online("uart")
    equal(int(read(lock)), daemon.process.pid)
    daemon.stop()
    assert not lock.exists()


def case_port_under_several_names_is_one_port():
    uart = Uart()
    second_node("/dev/meter0", uart.path)
    link("/dev/meter1", uart.path)
    client = serve('[serial.uart]\npath = "/dev/meter*"\n', "uart")
    exchange_all_bytes(uart, client)
    assert Path("/run/lock/LCK..ttyS1").exists()
    second_node("/dev/bus0", "/dev/ttyS2")
    serve('[serial.a]\npath = "/dev/ttyS2"\n[serial.b]\npath = "/dev/bus0"\n'
          ).await_one_refused("a", "b")


def case_usb_latency_is_low_while_the_port_is_open():
    usb = Ftdi()
    timer = Path("/sys/class/tty") / Path(usb.node()).name / "device/latency_timer"
    timer.write_text("16")
    daemon = Daemon(usb.config())
    daemon.client.await_online("usb1")
    equal(usb.log.find(r"got control 0x4009, value (\w+)")[-1], "0x1")
    daemon.stop(signal.SIGKILL)
    daemon.start()
    daemon.client.await_online("usb1")
    daemon.stop()
    equal((read(timer), usb.log.find(r"got control 0x4009, value (\w+)")[-1]), ("16", "0x10"))


def case_usb_unplug_and_replug():
    usb = Ftdi()
    client = serve(usb.config("baud = 9600"), "usb1")
    client.call("serial.configure", "usb1", baud=19200, format="8E1")
    client.call("hwd.subscribe", "usb1", **{"as": "text"})
    usb.unplug()
    equal(client.event("device.state")["online"], False)
    contains(client.refusal("serial.write", "usb1", text="stale"), "offline")

    usb.forget()
    usb.plug()
    while not client.event("device.state")["online"]:
        pass
    # Had hwd kept the old descriptor, this would be ttyUSB1.
    equal((usb.node(), usb.settings()), ("/dev/ttyUSB0", "19200 8E1"))
    client.call("serial.write", "usb1", text="fresh")
    equal(usb.receive(5), b"fresh")
    usb.send(b"!")
    equal(client.event("serial.data")["text"], "!")


def case_identical_adapters_swap_numbers():
    first, second = Ftdi(1), Ftdi(2)
    client = serve(first.config() + second.config(), "usb1", "usb2")
    nodes = first.node(), second.node()
    for port in (first, second):
        port.unplug()
        client.await_offline(port.name, port.path)
    second.plug()
    first.plug()
    equal((second.node(), first.node()), nodes)
    client.await_online("usb1", "usb2")
    for port in (first, second):
        exchange_all_bytes(port, client)


def case_pattern_that_matches_two_adapters_is_an_error():
    first, second = Ftdi(1), Ftdi(2)
    client = serve('[serial.usb2]\npath = "/dev/ttyUSB*"\n')
    client.await_offline("usb2", "ambiguous", "ttyUSB0", "ttyUSB1")
    equal(first.dtr(), [])
    first.unplug()
    client.await_online("usb2")
    exchange_all_bytes(second, client)
