"""The package with the clock past 2038. There is no systemd, whose own time_t may have 32 bits."""

import ctypes
import errno
import json
import os
import struct
import sysconfig
from pathlib import Path

from arm import Pl011, Pl061Line
from harness import Daemon, contains, equal, eventually, run

NOON_ON_1_JUNE_2040 = 2222164800
TODAY = "2040-06-01T12:"
HAS_TIME32 = sysconfig.get_config_var("SIZEOF_TIME_T") == 4


def set_up():
    run("dpkg-deb", "--extract", *Path("/out").glob("hwd_*.deb"), "/run/package")
    run("cp", "-a", "/run/package/usr", "/")
    files = ["/dev", "/dev/ttyAMA0", "/dev/gpiochip0", "/usr/lib/hwd",
             *Path("/usr/lib/hwd").rglob("*")]
    has_32_bits = struct.calcsize("P") == 4
    set_clock = ctypes.CDLL(None)["__clock_settime64" if has_32_bits else "clock_settime"]
    equal(set_clock(0, struct.pack("qq", NOON_ON_1_JUNE_2040, 0)), 0)
    for file in files:
        os.utime(file)
        # What hwd has to get past.
        if HAS_TIME32:
            equal(stat_error(file), errno.EOVERFLOW)


def stat_error(file):
    try:
        os.stat(file)
    except OSError as error:
        return error.errno


def case_modules_and_ports_are_found():
    line, uart = Pl061Line(0), Pl011()
    contains(run("hwctl", "scan"), "/dev/ttyAMA0", "9030000.pl061")
    client = Daemon(line.config("status") + uart.config('pty = ["/run/tty/uart"]')).client
    client.await_online("status", "uart")
    client.call("led.set", "status", state="on")
    eventually(line.changes, [1])
    mirror = os.open("/run/tty/uart", os.O_RDWR | os.O_NOCTTY)
    os.write(mirror, b"hello")
    equal(uart.receive(5), b"hello")
    os.close(mirror)


def case_messages_are_stored_with_the_right_times():
    daemon = Daemon('[beidou.terminal]\ndriver = "sim"\n')
    daemon.client.await_online("terminal")
    daemon.client.call("beidou.send", "terminal", to=1234567, text="later")
    eventually(lambda: len(daemon.client.call("beidou.inbox", "terminal")["messages"]), 1)
    daemon.stop()
    daemon.start()
    daemon.client.await_online("terminal")
    sent, = daemon.client.call("beidou.outbox", "terminal")["messages"]
    received = json.loads(run("beidouctl", "inbox", "--json", "--socket", daemon.socket))
    equal((sent["state"], received["text"]), ("sent", "later"))
    # The last is the simulator's, so a module reads the clock rightly too.
    eventually(lambda: "time" in daemon.client.call("beidou.position", "terminal"))
    for time in (sent["queued_at"], received["received_at"],
                 daemon.client.call("beidou.position", "terminal")["time"]):
        contains(time, TODAY)
