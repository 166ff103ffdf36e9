"""Today's package, installed over the released one while that runs."""

import fcntl
import os
import select
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import installed
import ports
from harness import Client, cleanups, equal, eventually, open_fd, run
from installed import GATE, OUT, SOCKET, STATUS, install, serve, stop, unit
from leds import Chip, levels_driven
from ports import Ftdi, Uart

RELEASED = Path(os.environ["release"]) / "packages"
MIRROR = "/run/hwd/tty/uart"
MEANWHILE = bytes(range(256)) * 4
LEDS = ["status", "timed", "held"]
DEVICES = [*LEDS, "rain", "pump", "terminal", "uart", "usb1"]
RAIN = 5
# A kept descriptor is found by its device's keys, so these have several.
CONFIG = STATUS + """persist = false
[led.timed]
driver = "gpio"
chip = "board"
line = 1
active_low = true
default = "on"
[led.held]
driver = "gpio"
line = "HELD"
[led.panel]
members = ["timed"]
[gpio.rain]
line = "RAIN"
[gpio.pump]
line = "PUMP"
direction = "output"
on_exit = "keep"
max_on_ms = 3600000
[beidou.terminal]
driver = "sim"
power = { line = "POWER", settle_ms = 0 }
"""


def set_up():
    installed.set_up(RELEASED)


class Board:
    """The released daemon at work. Five GPIO lines are high, each for another reason."""

    def __init__(self):
        self.chip = Chip("board", "STATUS", "TIMED", "HELD", "POWER", "PUMP", "RAIN")
        self.uart, self.usb = Uart(), Ftdi()
        mirror = f'pty = [{{ path = "{MIRROR}", owner = "bob", mode = "0600" }}]'
        self.client = serve(CONFIG + self.uart.config(f"baud = 19200\n{mirror}") +
                            self.usb.config(), *DEVICES)
        self.client.call("gpio.set", "pump", value=True)
        self.chip.pulse(3, RAIN)
        eventually(self.count, 3)
        self.client.call("led.set", "status", state="on", brightness=40)
        self.client.call("led.claim", "panel", state="off", priority=20, duration_ms=3_600_000)
        self.client.call("led.claim", "timed", state="pattern", pattern="sos", priority=5,
                         duration_ms=7_200_000, tag="hidden")
        holder = subprocess.Popen(["ledctl", "hold", "held", "on", "--priority", "50"],
                                  stderr=subprocess.DEVNULL)
        cleanups.callback(holder.wait)
        cleanups.callback(holder.kill)
        eventually(self.levels, [1] * 5)
        self.mirror = open_fd(MIRROR)
        os.write(self.mirror, b"before")
        equal(self.uart.receive(6), b"before")

        self.before = {name: self.led(name) for name in LEDS}
        self.line_changes = [self.chip.watch(line) for line in range(5)]
        levels_driven()
        self.uart.forget()
        self.usb.forget()

    def levels(self):
        return [self.chip.level(line) for line in range(5)]

    def count(self):
        return self.client.call("gpio.get", "rain")["count"]

    def led(self, name):
        """Its base state and claims. One that its program makes again gets a new id."""
        status = self.client.call("led.get", name)
        state = ["state", "brightness", "pattern"]
        claim = [*state, "priority", "pid", "uid", "program", "group"]
        return ([status["base"].get(key) for key in state],
                [[each.get(key) for key in claim] + [each["id"] if name == "timed" else None]
                 for each in status["claims"]])

    def upgrade(self, while_no_daemon_runs):
        released = Path(f"/proc/{unit('MainPID')}")
        with ThreadPoolExecutor() as background, open(GATE) as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            installing = background.submit(install, OUT)
            # dpkg can outlast the usual patience, the more so if systemctl competes with it.
            while released.exists() and not installing.done():
                wait([installing], timeout=0.2)
            if installing.done():
                installing.result()
            assert not released.exists(), "the released daemon still runs"
            eventually(lambda: unit("SubState"), "start-pre")
            while_no_daemon_runs()
        installing.result()
        self.client = Client(SOCKET)
        self.client.await_online(*DEVICES)
        equal(os.readlink(f"/proc/{unit('MainPID')}/exe"), "/usr/bin/hwd")
        eventually(lambda: ["client" in claim
                            for claim in self.client.call("led.get", "held")["claims"]], [True])

    def losses(self):
        mirror = select.poll()
        mirror.register(self.mirror, select.POLLHUP)
        checks = {"a GPIO level": self.levels() == [1] * 5 and 0 not in levels_driven(),
                  "the GPIO lines": not select.select(self.line_changes, [], [], 0)[0],
                  "a count": self.count() >= 3,
                  "a base state": self.led("status") == self.before["status"],
                  "claims": all(self.led(name) == self.before[name] for name in ["timed", "held"]),
                  "the UART's DTR": False not in self.uart.dtr(),
                  "the adapter's DTR": False not in self.usb.dtr(),
                  "the mirror": not mirror.poll(0)}
        return [what for what, is_kept in checks.items() if not is_kept]


def case_gpio_levels_claims_and_open_ports_are_kept():
    board = Board()

    def send():
        board.chip.pulse(2, RAIN)
        for port in (board.uart, board.usb):
            port.send(MEANWHILE)
            eventually(port.unread, len(MEANWHILE))

    board.upgrade(send)
    equal(board.losses(), [])
    eventually(board.count, 5)
    for port in (board.uart, board.usb):
        board.client.call("serial.open", port.name, history_bytes=65536)
        equal(board.client.read_port(port.name, len(MEANWHILE)), MEANWHILE)
    equal(ports.receive(board.mirror, len(MEANWHILE)), MEANWHILE)
    os.write(board.mirror, b"after")
    equal(board.uart.receive(5), b"after")
    strongest = board.client.call("led.get", "timed")["claims"][0]
    assert 3_000_000 < strongest["remaining_ms"] < 3_600_000, strongest
    board.client.call("led.set", "status", state="off")
    equal(board.chip.level(0), 0)


def case_the_checks_notice_an_upgrade_that_lets_go():
    stop()
    shutil.rmtree("/var/lib/hwd")
    install(RELEASED)
    board = Board()
    # A stop empties systemd's store, as a careless maintainer script would.
    board.upgrade(lambda: run("systemctl", "stop", "hwd.service"))
    equal(board.losses(), ["a GPIO level", "the GPIO lines", "a count", "a base state", "claims",
                           "the UART's DTR", "the adapter's DTR", "the mirror"])
