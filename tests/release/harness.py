"""What every test uses: the two installations, a daemon of either, and a client."""

import atexit
import functools
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any

PATIENCE_S = 60
HERE = Path(__file__).resolve().parent
RELEASE = Path(os.environ["HWD_RELEASE"])
FIRST_HEADERS = RELEASE / "first/include"
# What the first release stored and handed over. keep.py made these files.
FIRST_FILES = HERE / "afddb19"


def attempt(*command: Any, **options: Any) -> subprocess.CompletedProcess:
    """Its `stdout` has all that the command printed."""
    return subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True, errors="replace",
                          timeout=5 * PATIENCE_S, **options)


def run(*command: Any, **options: Any) -> str:
    done = attempt(*command, **options)
    assert done.returncode == 0, \
        f"{' '.join(map(str, command))} exited with {done.returncode}:\n{done.stdout}"
    return done.stdout


def eventually(look: Callable[[], Any], expected: Any = True) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while (seen := look()) != expected:
        assert time.monotonic() < deadline, f"still {seen!r}, not {expected!r}"
        time.sleep(0.01)


def scratch() -> Path:
    """A directory that lasts until the tests end."""
    path = Path(tempfile.mkdtemp(prefix="hwd-compat-"))
    atexit.register(shutil.rmtree, path)
    return path


class Installation:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.bin = root / "usr/bin"
        self.include = root / "usr/include"
        self.library = next(root.rglob("libhwd-client.so")).resolve()
        self.modules = self.library.parent / "hwd/hal"


@functools.cache
def released() -> Installation:
    return Installation(RELEASE / "installed")


@functools.cache
def today() -> Installation:
    root = scratch()
    run("cmake", "--install", os.environ["HWD_BUILD"], "--prefix", "/usr",
        env={**os.environ, "DESTDIR": str(root)})
    return Installation(root)


def released_text(path: str) -> str:
    return (RELEASE / "source" / path).read_text()


class Client:
    """A connection; `client.call("led.set", "status", state="on")` returns the result."""

    def __init__(self, path: Path) -> None:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PATIENCE_S)
            connection.connect(str(path))
            self.lines = connection.makefile("rwb")
        self.events: list[dict] = []

    def send_line(self, line: str) -> None:
        self.lines.write(line.encode() + b"\n")
        self.lines.flush()

    def send(self, method: str, device: str | None = None, **params: Any) -> None:
        params = {"device": device, **params} if device else params
        self.send_line(json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))

    def reply(self) -> dict:
        while "id" not in (message := json.loads(self.lines.readline())):
            self.events.append(message)
        return message

    def call(self, method: str, device: str | None = None, **params: Any) -> dict:
        self.send(method, device, **params)
        reply = self.reply()
        assert "result" in reply, f"{method} failed: {reply}"
        return reply["result"]

    def refusal(self, method: str, device: str | None = None, **params: Any) -> dict:
        self.send(method, device, **params)
        reply = self.reply()
        assert "error" in reply, f"{method} succeeded: {reply}"
        return reply["error"]

    def event(self, name: str) -> dict:
        while True:
            message = self.events.pop(0) if self.events else json.loads(self.lines.readline())
            if message["method"] == name:
                return message["params"]

    def await_online(self, *names: str) -> None:
        def reasons() -> dict:
            return {device["name"]: device.get("reason")
                    for device in self.call("hwd.devices")["devices"]
                    if device["name"] in names and not device["online"]}

        eventually(reasons, {})


class Daemon:
    """A running hwd; `client` is connected to it."""

    def __init__(self, installation: Installation, config: str, state: Path | None = None,
                 modules: Path | None = None) -> None:
        self.dir = scratch()
        self.config, self.socket = self.dir / "hwd.toml", self.dir / "hwd.sock"
        self.log, self.state = self.dir / "log", state or self.dir / "state"
        self.config.write_text(config)
        self.command = [installation.bin / "hwd", "--config", self.config, "--socket", self.socket,
                        "--state-dir", self.state, *(["--hal-path", modules] if modules else [])]
        self.options: dict[str, Any] = {}  # for Popen
        self.clients: list[Client] = []

    def start(self) -> None:
        def listens() -> bool:
            assert self.process.poll() is None, f"hwd did not start: {self.log.read_text()}"
            try:
                self.client = self.connect()
            except (FileNotFoundError, ConnectionRefusedError):
                return False
            return True

        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stderr=log, cwd=self.dir, **self.options)
        atexit.register(self.process.kill)
        eventually(listens)
        self.client.call("hwd.info")

    def connect(self) -> Client:
        self.clients.append(Client(self.socket))
        return self.clients[-1]

    def stop(self, number: int = signal.SIGTERM) -> None:
        self.process.send_signal(number)
        status = self.process.wait(PATIENCE_S)
        for client in self.clients:
            client.lines.close()
        assert status == (0 if number == signal.SIGTERM else -number), \
            f"hwd exited with {status}: {self.log.read_text()}"

    def __enter__(self) -> "Daemon":
        self.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self.process.returncode is None:
            self.stop()


@unittest.skipUnless(os.environ["HWD_RELEASE"], "this checkout lacks the released commit")
class Case(unittest.TestCase):
    maxDiff = None

    def assert_none(self, faults: Any) -> None:
        if found := list(faults):
            self.fail("\n" + "\n".join(found))
