"""One client of a serial port: a connection of its own, its place in the input, and its lock."""

from __future__ import annotations

import asyncio
import os
import socket
import weakref

from ._connection import Connection, Params, Request
from ._errors import Busy, Cancelled, Error
from ._holds import AsyncHold
from ._results import Result
from ._session import Link, Session, wire_params


def _inherited_token(port: str) -> str | None:
    """HWD_LOCK has a token for each lock around this program, which starts with its port's name."""
    tokens = reversed(os.environ.get("HWD_LOCK", "").split())
    return next((token for token in tokens if token.startswith(port + ":")), None)


class Port:
    def __init__(self, session: Session, name: str) -> None:
        self.session = session
        self.name = name
        self.lock: AsyncLock | None = None
        # The connection that shares the lock of HWD_LOCK.
        self.joined_on: Connection | None = None
        self._joining: asyncio.Lock | None = None
        self._link = Link(session)
        self._interrupted = False
        # Reads whose callers left. Each may still bring bytes, which the next read gets.
        self._abandoned: list[Request] = []
        weakref.finalize(self, self._link.close_soon).atexit = False

    def connection(self) -> Connection:
        if self.lock and self.lock.token and (self.lock.error or self.lock.is_cut_off()):
            raise Cancelled(f"the lock on {self.name} was lost; release it, and lock again")
        before = self._link.connection
        connection = self._link.current()
        if connection is not before:
            self._interrupted = before is not None and before.absence is None
        return connection

    async def join_inherited_lock(self, deadline: float) -> None:
        """Raises Cancelled if that lock has ended, so that nothing is written unguarded."""
        if not (token := _inherited_token(self.name)):
            return
        # It keeps the calls that wait here in order.
        self._joining = self._joining or asyncio.Lock()
        async with self._joining:
            if (connection := self.connection()) is not self.joined_on:
                await connection.call("serial.open", {"device": self.name, "token": token},
                                      deadline)
                self.joined_on = connection

    async def call(self, method: str, params: Params) -> Result:
        if method == "serial.close" and self.lock:
            raise Busy(f"release the lock on {self.name} before closing it")
        await self.join_inherited_lock(self.session.deadline(params))
        if method == "serial.close":
            self.joined_on = None
        if method == "serial.close" or method == "serial.flush" and _discards_input(params):
            self._abandoned.clear()
        if method == "serial.read":
            return await self._read(params)
        return await self.session.call(method, params, self.connection())

    async def _read(self, params: Params) -> Result:
        deadline = self.session.deadline(params)
        while self._abandoned:
            request = self._abandoned.pop(0)
            try:
                if (result := await self._outcome(request, deadline)).data or result["lost"]:
                    return result
            except Error:
                if not request.reply.done():
                    raise
        request = self.connection().start("serial.read", wire_params(params))
        result = await self._outcome(request, deadline)
        if self._interrupted:
            self._interrupted = False
            result["interrupted"] = True
        return result

    async def _outcome(self, read: Request, deadline: float) -> Result:
        try:
            return await read.result(deadline)
        except BaseException:
            if not read.reply.done() or isinstance(read.reply.result(), Result):
                self._abandoned.append(read)
            raise

    async def stream(self, params: Params) -> socket.socket:
        self.connection()
        token = self.lock.token if self.lock else _inherited_token(self.name)
        params = {"token": token, **params}
        connection = self.session.connection(stream=True)
        try:
            await connection.call("serial.stream", wire_params({**params, "device": self.name}),
                                  self.session.deadline(params))
            if raw := connection.detach():
                return raw
            raise connection.ended.result()
        finally:
            connection.close()


def _discards_input(flush: Params) -> bool:
    return bool(flush.get("input")) or flush.get("input") is flush.get("output") is None


class AsyncLock(AsyncHold):
    """Keeps other writers and settings off a port.

    It is never restored, since others may have used the port meanwhile. Once it is lost, calls on
    its handle raise Cancelled until it is released.
    """

    _noun = "lock on"
    _restorable = False

    def __init__(self, port: Port, params: Params) -> None:
        super().__init__(port.session, {**params, "device": port.name, "exclusive": True})
        self.token = ""
        """In HWD_LOCK, it lets another program share the lock."""
        self._port = port
        self._unlocking: Request | None = None

    def is_cut_off(self) -> bool:
        return self._connection.ended.done()

    async def __aenter__(self) -> AsyncLock:
        try:
            return await super().__aenter__()
        except BaseException:
            self._free_handle()
            raise

    async def release(self) -> None:
        self._free_handle()
        await super().release()

    def _free_handle(self) -> None:
        if self._port.lock is self:
            self._port.lock = None

    def _join(self) -> Connection:
        if self._port.lock:
            raise Busy(f"this handle has a lock on {self._port.name} already")
        connection = self._port.connection()
        self._port.lock = self
        return connection

    async def _establish(self, deadline: float) -> None:
        await self._port.join_inherited_lock(deadline)
        self._hear_revocations()
        self.token = (await self._connection.call("serial.open", self._params, deadline))["token"]

    async def _let_go(self, deadline: float) -> None:
        await self._unlock().result(deadline)

    def _leave(self) -> None:
        # It unlocks after a time-out too, since the daemon may yet grant the lock.
        self._unlock()

    def _unlock(self) -> Request:
        """Unlocks only once, since the handle's next lock may follow at once."""
        if not self._unlocking:
            self._connection.on_event = lambda event: None
            self._unlocking = self._connection.start("serial.open",
                                                     {**self._device, "exclusive": False})
            self._port.joined_on = None
        return self._unlocking
