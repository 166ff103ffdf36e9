"""The tty driver on the kernel's USB serial drivers, with chips that misbehave as real ones do."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import adapters
from adapters import BAD_FRAME, BAD_PARITY, BREAK, OVERRUN, Adapter, Ft232
from harness import PATIENCE_S, Daemon, contains, equal, eventually, load_module, serve

background = ThreadPoolExecutor()
set_up = adapters.load_drivers


def case_a_modem_with_no_line_settings_works_at_any_rate():
    Path("/sys/bus/usb-serial/drivers/option1/new_id").write_text("1209 0001")
    modem = Adapter(0x1209, 0x0001)
    daemon = Daemon(modem.config("baud = 115200"))
    client = daemon.client
    client.await_online("usb")
    equal(client.call("serial.configure", "usb", baud=921600, format="8E1")["baud"], 921600)
    client.call("serial.write", "usb", text="AT\r")
    equal(modem.receive(3), b"AT\r")
    modem.send_packet(b"OK\r")
    equal(client.read_port("usb", 3), b"OK\r")
    daemon.stop()
    equal(daemon.log().count("has no line settings"), 1)


def case_a_gadget_port_talks_to_an_acm_port():
    load_module("g_serial")
    eventually(lambda: os.path.exists("/dev/ttyACM0"))
    daemon = Daemon('[serial.gadget]\npath = "/dev/ttyGS0"\nbaud = 115200\n'
                    '[serial.acm]\npath = "/dev/ttyACM0"\nbaud = 115200\nflow = "rtscts"\n')
    client = daemon.client
    client.await_online("gadget", "acm")
    for sender, receiver in [("gadget", "acm"), ("acm", "gadget")]:
        client.call("serial.open", receiver)
        client.call("serial.write", sender, hex=bytes(range(250)).hex(), drain=True)
        equal(client.read_port(receiver, 250), bytes(range(250)))
    daemon.stop()
    contains(daemon.log(), "/dev/ttyGS0 has no line settings",
             "cdc_acm driver is known to ignore RTS/CTS")
    equal(daemon.log().count("has no line settings"), 1)


def case_flow_control_that_a_ch341_ignores_is_logged():
    daemon = Daemon(Adapter(0x1A86, 0x7523).config('flow = "rtscts"'))
    daemon.client.await_online("usb")
    daemon.await_log("ch341-uart driver is known to ignore RTS/CTS")


def case_a_gap_that_the_adapter_makes_does_not_end_a_reply():
    chip = Ft232()
    chip.fix_latency(2000)
    daemon = Daemon(chip.config())
    daemon.client.await_online("usb")
    reply = background.submit(daemon.connect().call, "serial.transact", "usb", text="?", idle_ms=4,
                              timeout_ms=PATIENCE_S * 500, **{"as": "text"})
    equal(chip.receive(1), b"?")
    chip.send(b"head")
    eventually(lambda: daemon.client.call("serial.status", "usb")["rx_bytes"], 4)
    time.sleep(0.02)  # the gap
    chip.send(b"tail")
    equal(reply.result()["text"], "headtail")


def chip_that_last_reported_empty(more=""):
    chip = Ft232()
    client = serve(chip.config(more), "usb")
    client.call("serial.open", "usb")
    chip.send(b"!")
    equal(client.read_port("usb", 1), b"!")
    return chip, client


def case_drain_asks_the_chip_and_does_not_believe_an_old_report():
    chip, client = chip_that_last_reported_empty()
    chip.is_sending, chip.times_asked = True, 0
    drained = background.submit(client.call, "serial.write", "usb", text="slow", drain=True)
    equal(chip.receive(4), b"slow")
    eventually(lambda: chip.times_asked > 50 or drained.done())
    assert not drained.done()
    chip.is_sending = False
    drained.result()


def case_drain_under_flow_control_leaves_time_for_a_new_report():
    chip, client = chip_that_last_reported_empty('flow = "rtscts"')
    chip.fix_latency(400)
    drained = background.submit(client.call, "serial.write", "usb", text="slow", drain=True)
    started = time.monotonic()
    equal(chip.receive(4), b"slow")
    drained.result()
    assert time.monotonic() - started >= 0.4


def case_flush_discards_all_but_a_moment_of_output_and_tells_of_that():
    chip = Ft232()
    client = serve(chip.config('flow = "rtscts"'), "usb")
    client.call("serial.open", "usb", exclusive=True)
    client.call("serial.write", "usb", text="x" * 4000)
    eventually(lambda: chip.unsent() > 0)
    equal(client.call("serial.flush", "usb"), {"discarded": 4000 - 64, "unsent": 64})
    client.call("serial.write", "usb", text="next")
    equal(chip.receive(68), b"x" * 64 + b"next")


def case_a_long_write_arrives_whole_though_it_is_paced():
    chip = Ft232()
    data = bytes(range(251)) * 20
    serve(chip.config("baud = 115200"), "usb").call("serial.write", "usb", hex=data.hex())
    equal(chip.receive(len(data)), data)


def case_bad_bytes_are_zeros_and_breaks_and_overruns_are_not_data():
    chip = Ft232()
    client = serve(chip.config(), "usb")
    client.call("serial.open", "usb")
    for frame, error, expected in [("8N1", BAD_FRAME, b"abcd."), ("8E1", BAD_PARITY, b"ab\0\0.")]:
        client.call("serial.configure", "usb", format=frame)
        for data, errors in [(b"a\0", BREAK), (b"b", OVERRUN), (b"cd", error), (b".", 0)]:
            chip.send(data, errors)
        equal(client.read_port("usb", 5), expected)
    errors = client.call("serial.status", "usb")["errors"]
    equal([errors[kind] for kind in ("breaks", "overrun", "framing", "parity")], [2, 2, 1, 1])
