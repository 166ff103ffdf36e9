"""Claims and subscriptions: what the daemon keeps for as long as a connection lasts."""

from __future__ import annotations

import abc
import asyncio
import collections
import contextlib
import logging
import math
from typing import Any, Generator, TypeVar

from ._connection import Connection, Params, retry_delay, wait_until
from ._errors import (Busy, Cancelled, Denied, Disconnected, Error, InvalidParams, Limit, Offline,
                      Timeout)
from ._results import Event
from ._session import Session, wire_params

_Self = TypeVar("_Self", bound="AsyncHold")

CAN_PASS = (Busy, Cancelled, Disconnected, Limit, Offline, Timeout)
# Beyond this many unread events the socket is not read, and the daemon counts what it drops.
MOST_UNREAD = 1000
ALL_HISTORY = 1 << 30
RECONNECTED = "client.reconnected"
REASONS = {"released": "another connection released it", "revoked": "an admin revoked it",
           "denied": "a reload took away the right to it",
           "reloaded": "a reload changed its device"}

log = logging.getLogger("hwd")


class AsyncHold(abc.ABC):
    """Begins with `await` or `async with`, and ends with the block, release() or its client."""

    _noun = ""
    _restorable = True

    def __init__(self, session: Session, params: Params) -> None:
        self.error: Error | None = None
        """Why it was lost, once it is."""
        self._session = session
        self._timeout = params.get("timeout")
        self._params = wire_params(params)
        self._device = {"device": self._params.get("device")}
        self._connection: Connection
        self._begun = False
        self._keeper: asyncio.Task[None] | None = None

    @property
    def active(self) -> bool:
        """False if released or lost. It stays true while it is being restored."""
        return self._keeper is not None

    async def wait(self, timeout: float = math.inf) -> bool:
        """Waits until it is released or lost, and returns whether it is."""
        if self._keeper:
            await wait_until(self._keeper, asyncio.get_running_loop().time() + timeout)
        return not self.active

    async def release(self) -> None:
        """Ends it. On return the daemon has let go, unless it did not answer in time."""
        if self._stop():
            try:
                with contextlib.suppress(Error):
                    await self._let_go(self._session.deadline({}))
            finally:
                self._leave()

    def __await__(self: _Self) -> Generator[Any, None, _Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self: _Self) -> _Self:
        if self._begun:
            return self
        self._begun = True
        await self._attach(self._session.deadline({**self._params, "timeout": self._timeout}))
        self._keeper = asyncio.create_task(self._keep())
        self._session.closers.add(self._close)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.release()

    @abc.abstractmethod
    async def _establish(self, deadline: float) -> None:
        """Asks for it on `_connection`; if it is `active`, then not for the first time."""

    async def _let_go(self, deadline: float) -> None:
        """Gives it up and waits for the daemon, where closing the connection is not enough."""

    def _join(self) -> Connection:
        return self._session.connection()

    def _leave(self) -> None:
        self._connection.close()

    def _on_event(self, event: Event) -> None:
        if event.name == "hwd.revoked":
            self._lose(Cancelled, REASONS.get(event.get("reason", ""), "it was revoked"))

    def _hear_revocations(self) -> None:
        self._connection.start("hwd.subscribe", {**self._device, "events": ["device.state"]})

    async def _attach(self, deadline: float) -> None:
        self._connection = self._join()
        self._connection.on_event = self._on_event
        try:
            await self._establish(deadline)
            # A revocation can come in one piece with the reply.
            if self.error:
                raise self.error.copy()
        except BaseException:
            self._leave()
            raise

    async def _keep(self) -> None:
        while True:
            await wait_until(self._connection.ended, math.inf)
            try:
                if not (self._restorable and self._session.reconnect):
                    raise self._connection.ended.result()
                await self._restore()
            except Error as error:
                return self._lose(type(error), str(error))

    async def _restore(self) -> None:
        clock = asyncio.get_running_loop().time
        since = clock()
        while True:
            await asyncio.sleep(retry_delay(clock() - since))
            with contextlib.suppress(*CAN_PASS):
                return await self._attach(math.inf)

    def _stop(self) -> bool:
        """Returns whether it was active."""
        keeper, self._keeper = self._keeper, None
        self._session.closers.discard(self._close)
        if keeper:
            keeper.cancel()
        return keeper is not None

    def _close(self) -> None:
        if self._stop():
            self._leave()

    def _lose(self, sort: type[Error], why: str) -> None:
        subject = self._device["device"] or "all devices"
        self.error = sort(f"the {self._noun} {subject} has ended: {why}")
        log.warning("%s", self.error)
        self._close()


class AsyncClaim(AsyncHold):
    """Overrides an LED or an output for as long as it, and its process, last."""

    _noun = "claim on"

    def __init__(self, session: Session, kind: str, params: Params) -> None:
        super().__init__(session, params)
        self._kind = kind
        self._claimed_on: Connection | None = None

    async def update(self, wanted: str | bool, **params: Any) -> None:
        """Asks for another state or value at the same priority, with no gap.

        While the daemon is away, it is kept for its return. Raises Cancelled unless `active`.
        """
        if not self.active:
            raise Cancelled(str(self.error or "the claim has ended; make a new one"))
        kept = {name: self._params.get(name) for name in ("device", "priority", "tag", "key")}
        request = wire_params({**kept, "state" if self._kind == "led" else "value": wanted,
                               **params})
        try:
            if self._claimed_on is self._connection:
                await self._connection.call(f"{self._kind}.claim", request,
                                            self._session.deadline(params))
        except Disconnected:
            if not (self.active and self._session.reconnect):
                raise
        self._params = request

    async def _establish(self, deadline: float) -> None:
        if "duration_ms" in self._params:
            raise InvalidParams("a claim with duration_ms ends by itself: use claim_for()")
        # While this waits for the daemon, update() may still change what is to be claimed.
        await self._connection.call("hwd.info", {}, deadline)
        self._hear_revocations()
        self._claimed_on = self._connection
        # An output that went off meanwhile must not come on again by itself.
        resume = {"resume": True} if self.active and self._kind == "gpio" else {}
        await self._connection.call(f"{self._kind}.claim", {**self._params, **resume}, deadline)

    def _on_event(self, event: Event) -> None:
        if self._kind == "gpio" and event.name == "hwd.revoked" and event["reason"] == "revoked":
            return self._lose(Cancelled,
                              "max_on_ms ran out, the line went offline, or an admin revoked it")
        super()._on_event(event)

    async def _let_go(self, deadline: float) -> None:
        if self._claimed_on is self._connection:
            await self._connection.call(f"{self._kind}.release", self._device, deadline)


class AsyncSubscription(AsyncHold):
    """Events, for `async for` or get().

    Whatever was asked for, `hwd.lost` and `client.reconnected` mark where events are missing.
    """

    _noun = "subscription to"

    def __init__(self, session: Session, params: Params) -> None:
        super().__init__(session, params)
        self._events: collections.deque[Event] = collections.deque()
        self._news: asyncio.Future[None] | None = None
        self._instance = ""

    async def get(self, timeout: float = math.inf) -> Event:
        """The next event. Raises Timeout, `error` once it is lost, or Cancelled once released."""
        await self
        return await self._next(asyncio.get_running_loop().time() + timeout)

    def __aiter__(self) -> AsyncSubscription:
        return self

    async def __anext__(self) -> Event:
        try:
            return await self.get()
        except (Cancelled, Disconnected):
            if self.error or not self._instance:
                raise
            raise StopAsyncIteration from None

    async def _next(self, deadline: float) -> Event:
        while not self._events or not (self.active or self.error):
            if not self.active:
                raise self.error.copy() if self.error else Cancelled("the subscription has ended")
            self._connection.resume()
            if not self._news:
                self._news = asyncio.get_running_loop().create_future()
            if not await wait_until(self._news, deadline):
                raise Timeout("no event came in time")
        return self._events.popleft()

    async def _establish(self, deadline: float) -> None:
        instance = (await self._connection.call("hwd.info", {}, deadline))["instance"]
        params = self._params
        if self.active:
            self._on_event(Event(RECONNECTED, wire_params(self._device)))
            # The reader has seen none of a new daemon's bytes, and so asks for its whole history.
            params = {**params, "history_bytes": ALL_HISTORY if instance != self._instance else 0}
        await self._connection.call("hwd.subscribe", params, deadline)
        self._instance = instance

    def _on_event(self, event: Event) -> None:
        if event.name == "hwd.revoked" and self._device["device"]:
            return self._lose(Denied, REASONS["denied"])
        self._events.append(event)
        if len(self._events) >= MOST_UNREAD:
            self._connection.pause()
        self._wake()

    def _stop(self) -> bool:
        self._wake()
        return super()._stop()

    def _wake(self) -> None:
        if self._news:
            self._news.set_result(None)
            self._news = None
