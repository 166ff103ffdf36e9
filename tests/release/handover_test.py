"""What a running release leaves with systemd for its successor. This plays systemd's part.

The `upgrade` suite of the kernel tests does it with the real systemd, and with GPIO lines.
"""

import fcntl
import json
import os
import re
import select
import signal
import socket
import struct
import termios
import threading
import time
import tty

from harness import FIRST_FILES, PATIENCE_S, Case, Daemon, Installation, released, today

# A descriptor's name stands for its device's keys, so these paths are the same in every run.
CONFIG = """
[led.status]
driver = "sim"
persist = false
[serial.port]
path = "/proc/self/cwd/port"
baud = 19200
pty = ["/proc/self/cwd/mirror"]
"""
BASE = {"state": "blink", "brightness": 7, "on_ms": 20, "off_ms": 70}
CLAIM = {"state": "pattern", "pattern": "sos", "priority": 5}
TIOCGPTN = 0x80045430


class Supervised(Daemon):
    """A daemon with a port on this pty, which is given these descriptors and can store others."""

    def __init__(self, installation: Installation, port: int, passed: dict[str, int]) -> None:
        super().__init__(installation, CONFIG)
        self.store = dict(passed)
        (self.dir / "port").symlink_to(os.ttyname(port))
        self.notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.notices.bind(str(self.dir / "notify"))
        self.listener = threading.Thread(target=self.listen, daemon=True)
        self.listener.start()
        # They must be numbered from 3, so the copies that the shell moves there lie well above.
        copies = [fcntl.fcntl(fd, fcntl.F_DUPFD, 100) for fd in passed.values()]
        moves = " ".join(f"{place}<&{fd}-" for place, fd in enumerate(copies, 3))
        self.command = ["bash", "-c", f'LISTEN_PID=$$ exec "$@" {moves}', "bash", *self.command]
        self.options = {"pass_fds": copies, "env": {
            "NOTIFY_SOCKET": self.dir / "notify", "LISTEN_FDS": str(len(passed)),
            "LISTEN_FDNAMES": ":".join(passed)}}

    def listen(self) -> None:
        while (message := socket.recv_fds(self.notices, 4096, 1))[0] != b"END":
            notice, fds = message[0].decode(), message[1]
            name = re.search("FDNAME=(.*)", notice)
            if fds:
                self.store[name[1]] = fds[0]
            elif "FDSTOREREMOVE=1" in notice:
                self.store.pop(name[1], None)

    def stop(self, number: int = signal.SIGKILL) -> None:
        """After this, `store` is what systemd would hand to the next daemon."""
        super().stop(number)
        with self.notices:
            self.notices.sendto(b"END", str(self.dir / "notify"))
            self.listener.join()


def role_of(fd: int) -> str:
    target = os.readlink(f"/proc/self/fd/{fd}")
    return "state" if "memfd:" in target else "mirror" if target.endswith("ptmx") else "port"


def open_port() -> tuple[int, int]:
    far_end, port = os.openpty()
    tty.setraw(port)
    return far_end, port


def handed_over_by(release: Installation, port: int) -> dict[str, int]:
    with Supervised(release, port, {}) as daemon:
        daemon.client.await_online("status", "port")
        daemon.client.call("led.set", "status", **BASE)
        daemon.client.call("led.claim", "status", **CLAIM, duration_ms=3_600_000, tag="kept")
    return daemon.store


def is_same_file(one: int, other: int) -> bool:
    """Whether they stem from one open(), as the signal that is set through one then shows."""
    fcntl.fcntl(one, fcntl.F_SETSIG, signal.SIGUSR1)
    return fcntl.fcntl(other, fcntl.F_GETSIG) == signal.SIGUSR1


class Release(Case):
    def hand_over(self, port: int) -> dict[str, int]:
        return handed_over_by(released(), port)

    def losses(self, rename: str = "") -> list[str]:
        far_end, port = open_port()
        store = self.hand_over(port)
        by_role = {role_of(fd): fd for fd in reversed(store.values())}
        number, = struct.unpack("I", fcntl.ioctl(by_role["mirror"], TIOCGPTN, bytes(4)))
        program = os.open(f"/dev/pts/{number}", os.O_RDWR | os.O_NOCTTY)
        passed = {rename + name: fd for name, fd in store.items()}
        if rename:
            # systemd would close the unwanted port, and so end the locks on it.
            fcntl.flock(by_role["port"], fcntl.LOCK_UN)
            fcntl.ioctl(by_role["port"], termios.TIOCNXCL)
        with Supervised(today(), port, passed) as daemon:
            daemon.client.await_online("status", "port")
            led = daemon.client.call("led.get", "status")
            os.write(program, b"x")
            # Only the guard expects silence, so it waits for less.
            is_mirrored = select.select([far_end], [], [], 1 if rename else PATIENCE_S)[0]
        checks = {
            "the base state": BASE.items() <= led["base"].items(),
            "the claim": [CLAIM.items() <= claim.items() and
                          3_000_000 < claim["remaining_ms"] <= 3_600_000
                          for claim in led["claims"]] == [True],
            "the port": any(is_same_file(by_role["port"], fd) for fd in daemon.store.values()),
            "the mirror": is_mirrored}
        return [what for what, is_kept in checks.items() if not is_kept]

    def test_an_leds_claims_a_port_and_its_mirror_are_taken_over(self):
        self.assertEqual(self.losses(), [])

    def test_the_checks_notice_descriptors_that_are_not_recognised(self):
        self.assertEqual(self.losses(rename="other"),
                         ["the base state", "the claim", "the port", "the mirror"])


class FirstRelease(Release):
    """The same, from the kept names of the descriptors and the contents of the LED's."""

    def hand_over(self, port: int) -> dict[str, int]:
        kept = json.loads((FIRST_FILES / "handover.json").read_text())
        # Its times are on the monotonic clock of the boot in which it was made.
        shift = time.monotonic_ns() - kept["monotonic_ns"]
        text = re.sub(r'(?<="start":)\d+|(?<="end":)\d+', lambda ticks: str(int(ticks[0]) + shift),
                      kept["state"])
        state = os.memfd_create("hwd-led")
        os.write(state, text.encode())
        mirror, program = open_port()
        os.close(program)
        by_role = {"state": state, "mirror": mirror,
                   "port": os.open(os.ttyname(port), os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)}
        os.set_blocking(mirror, False)
        return {name: by_role[role] for role, name in kept["names"].items()}
