"""One socket to the daemon, on an asyncio loop."""

from __future__ import annotations

import asyncio
import collections
import contextlib
import json
import math
import os
import socket
import weakref
from typing import Any, Callable, Mapping

from ._errors import (Cancelled, Denied, Disconnected, Error, InvalidParams, Timeout, TooLong,
                      error_from)
from ._results import Event, Result

Params = Mapping[str, Any]

# The daemon refuses a line beyond these without saying which request it was.
LINE_BYTES = 1 << 20
JSON_DEPTH = 32
# These are just below where the daemon stops reading, so that it always sees a withdrawal.
MOST_CALLS_SENT = 255
MOST_BYTES_SENT = 3 * LINE_BYTES
# How long a caller whose time is up waits to hear that its request was dropped.
TIME_TO_WITHDRAW = 0.05

_sockets: weakref.WeakSet[socket.socket] = weakref.WeakSet()


def _close_inherited_sockets() -> None:
    """A forked child's copies would keep its parent's claims and locks alive."""
    for inherited in list(_sockets):
        inherited.close()


os.register_at_fork(after_in_child=_close_inherited_sockets)


def retry_delay(time_away: float) -> float:
    """A restarted daemon keeps old claims for only a few seconds, so early tries are close."""
    return min(max(time_away / 4, 0.02), 2.0)


async def wait_until(future: asyncio.Future[Any], deadline: float) -> bool:
    """Whether it is done by then, on the loop's clock. Nothing here cancels the future."""
    if not future.done():
        left = deadline - future.get_loop().time()
        await asyncio.wait([future], timeout=None if left == math.inf else left)
    return future.done()


def _depth(value: object) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, (list, tuple)) else 0


def _line(request: Params) -> bytes:
    whole = {"jsonrpc": "2.0", **request}
    try:
        line = json.dumps(whole, ensure_ascii=False, allow_nan=False).encode()
        if _depth(whole) > JSON_DEPTH:
            raise ValueError(f"they nest deeper than {JSON_DEPTH - 1} levels")
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidParams(f"in the parameters: {error}") from None
    if len(line) >= LINE_BYTES:
        raise TooLong(f"the request takes {len(line)} bytes, and the limit is {LINE_BYTES}: "
                      "send it in parts", {"limit": LINE_BYTES})
    return line + b"\n"


def _connect_error(path: str, cause: OSError) -> Error:
    if isinstance(cause, PermissionError):
        return Denied(f"permission denied on {path}: join the socket's group and log in again")
    return Disconnected(f"cannot connect to {path}: {cause.strerror or cause}; start the daemon "
                        "(sudo systemctl start hwd), or name its socket with HWD_SOCKET")


def _switches_output_on(method: str, params: Params) -> bool:
    return method in ("gpio.set", "gpio.pulse", "gpio.claim") and bool(params.get("value", True))


class Request:
    """A call that has been started."""

    def __init__(self, connection: Connection, number: int, method: str, params: Params) -> None:
        self.connection = connection
        self.number = number
        self.method = method
        self.line = _line({"id": number, "method": method, "params": dict(params)})
        self.reply: asyncio.Future[Result | Error] = connection.loop.create_future()
        # It is not sent until this earlier request has been answered.
        self.waits_for: Request | None = None

    async def result(self, deadline: float) -> Result:
        """At the deadline, or if the task is cancelled, it withdraws the call."""
        try:
            in_time = await wait_until(self.reply, deadline)
        finally:
            self.connection.withdraw(self)
        if not in_time:
            await wait_until(self.reply, self.connection.loop.time() + TIME_TO_WITHDRAW)
            if not self.reply.done() or isinstance(self.reply.result(), Cancelled):
                if self.connection.absence:
                    raise self.connection.absence.copy()
                raise Timeout(f"the daemon did not answer {self.method} in time")
        reply = self.reply.result()
        if isinstance(reply, Error):
            raise reply
        return reply


class Connection:
    """Connects with its first call, and sends calls in order. Once it has ended, they all fail.

    If it is `patient`, calls wait for a daemon that is away. One that is to become a `stream` takes
    a single call, and reads nothing beyond the reply.
    """

    def __init__(self, path: str, patient: bool, stream: bool = False) -> None:
        self.loop = asyncio.get_running_loop()
        self.on_event: Callable[[Event], None] = lambda event: None
        self.ended: asyncio.Future[Error] = self.loop.create_future()
        # Why the last try to connect failed.
        self.absence: Error | None = None
        self._path = path
        self._patient = patient
        self._stream = stream
        self._socket: socket.socket | None = None
        self._made_at = self.loop.time()
        self._next_try: asyncio.TimerHandle | None = None
        self._paused = False
        self._last_number = 0
        self._unsent: collections.OrderedDict[int, Request] = collections.OrderedDict()
        self._sent: dict[int, Request] = {}
        self._sent_bytes = 0
        self._input = bytearray()
        self._output = bytearray()

    def start(self, method: str, params: Params) -> Request:
        # A daemon that is stopped or stuck carries out what lies in its socket when it wakes,
        # however late. So an output is switched on only through one that has just answered.
        probe = self.start("hwd.info", {}) if _switches_output_on(method, params) else None
        self._last_number += 1
        request = Request(self, self._last_number, method, params)
        request.waits_for = probe
        if self.ended.done():
            request.reply.set_result(self.ended.result().copy())
            return request
        self._unsent[request.number] = request
        if self._socket:
            self.resume()
            self._transmit()
        elif not self._next_try:
            self._connect()
        return request

    async def call(self, method: str, params: Params, deadline: float) -> Result:
        return await self.start(method, params).result(deadline)

    def withdraw(self, request: Request) -> None:
        if self._unsent.pop(request.number, None):
            request.reply.set_result(Cancelled("the call was withdrawn before it was sent"))
            if request.waits_for:
                self.withdraw(request.waits_for)
        elif request.number in self._sent and not self._stream:
            self._output += _line({"method": "hwd.cancel", "params": {"id": request.number}})
        if self._socket:
            self._transmit()

    def pause(self) -> None:
        """Stops reading unless a reply is due, so that the daemon counts what is not taken."""
        if self._socket and not self._sent:
            self._paused = True
            self.loop.remove_reader(self._socket)

    def resume(self) -> None:
        if self._socket and self._paused:
            self._paused = False
            self.loop.add_reader(self._socket, self._receive)

    def close(self, why: Error | None = None) -> None:
        if connected := self.detach(why):
            # Unlike closing, this also ends the copy that a process just being started may have.
            with contextlib.suppress(OSError):
                connected.shutdown(socket.SHUT_RDWR)
            connected.close()

    def detach(self, why: Error | None = None) -> socket.socket | None:
        """Ends it, and gives up the socket."""
        if self.ended.done():
            return None
        why = why or Disconnected("the connection to the daemon was closed by this program")
        self.ended.set_result(why)
        for request in [*self._sent.values(), *self._unsent.values()]:
            request.reply.set_result(why.copy())
        self._sent.clear()
        self._unsent.clear()
        connected, self._socket = self._socket, None
        if connected:
            _sockets.discard(connected)
            self.loop.remove_reader(connected)
            self.loop.remove_writer(connected)
        return connected

    def _connect(self) -> None:
        self._next_try = None
        if not self._unsent:
            return
        try:
            self._socket = socket.socket(socket.AF_UNIX)
            _sockets.add(self._socket)
            self._socket.setblocking(False)
            self._socket.connect(self._path)
        except OSError as cause:
            if self._socket:
                self._socket.close()
                self._socket = None
            self.absence = _connect_error(self._path, cause)
            # BlockingIOError means that the daemon's backlog is full.
            will_pass = self._patient or isinstance(cause, BlockingIOError)
            if will_pass and isinstance(self.absence, Disconnected):
                delay = retry_delay(self.loop.time() - self._made_at)
                self._next_try = self.loop.call_later(delay, self._connect)
            else:
                self.close(self.absence)
            return
        self.absence = None
        self.loop.add_reader(self._socket, self._receive)
        self._transmit()

    def _transmit(self) -> None:
        while self._unsent and len(self._sent) < MOST_CALLS_SENT:
            request = next(iter(self._unsent.values()))
            if request.waits_for and not request.waits_for.reply.done():
                break
            if self._sent_bytes + len(request.line) > MOST_BYTES_SENT:
                break
            self._sent[request.number] = self._unsent.pop(request.number)
            self._sent_bytes += len(request.line)
            self._output += request.line
        if not self._socket or not self._output:
            return
        try:
            del self._output[:self._socket.send(self._output, socket.MSG_NOSIGNAL)]
        except BlockingIOError:
            pass
        except OSError:
            # The next read gets the daemon's last words, and then finds that it has closed.
            self._output.clear()
        if self._output:
            self.loop.add_writer(self._socket, self._transmit)
        else:
            self.loop.remove_writer(self._socket)

    def _receive(self) -> None:
        assert self._socket
        try:
            received = self._socket.recv(1 if self._stream else 65536)
        except BlockingIOError:
            return
        except OSError:
            received = b""
        if not received:
            return self.close(Disconnected("the daemon closed the connection"))
        self._input += received
        if b"\n" not in received:
            return
        *lines, self._input = self._input.split(b"\n")
        try:
            for line in lines:
                if self._socket:
                    self._route(json.loads(line))
        except (ValueError, KeyError, TypeError):
            self.close(Disconnected(f"what answers on {self._path} does not speak hwd's protocol"))
        self._transmit()

    def _route(self, message: dict[str, Any]) -> None:
        if "method" in message:
            return self.on_event(Event(message["method"], message["params"]))
        if message["id"] is None:
            # An error without an id refuses the connection itself.
            return self.close(error_from(message["error"]))
        reply: Result | Error = (
            error_from(message["error"]) if "error" in message else Result(message["result"]))
        request = self._sent.pop(message["id"])
        self._sent_bytes -= len(request.line)
        request.reply.set_result(reply)
        if self._stream:
            self.pause()
