"""The two WebSockets, each made to outlive its connection."""

import logging
import math
import time
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable
from contextlib import AsyncExitStack, aclosing
from typing import Any

from ._errors import Unavailable, refusal
from ._inputs import Event
from ._link import Link, back_off
from ._models import Alert, Gap, Receipt, State
from ._network import Socket, socket_errors
from ._wire import convert, event_arrays, parse

log = logging.getLogger("redqueen_client")

# Only a connection that lasted resets the back-off, or a flapping service would be hammered.
_STABLE_SECONDS = 10.0

Batch = Event | Iterable[Event]


async def follow_alerts(
    link: Link,
    path: str,
    after: str | None,
    timeout: float | None,
    on_connect: Callable[[State], object] | None,
    on_gap: Callable[[Gap], object] | None,
) -> AsyncGenerator[Alert, None]:
    follower = _AlertFollower(link, path, after, timeout)
    # Callbacks run out here, where their errors cannot be mistaken for the connection's.
    async with aclosing(follower.messages()) as messages:
        async for message in messages:
            if isinstance(message, Alert):
                yield message
            elif isinstance(message, Gap):
                (on_gap or _warn_of_gap)(message)
            elif on_connect:
                on_connect(message)
    raise TimeoutError(f"no alert came in {timeout:g} s")


def _warn_of_gap(gap: Gap) -> None:
    log.warning("Alerts were missed: %s", gap.detail)


class _AlertFollower:
    def __init__(self, link: Link, path: str, after: str | None, timeout: float | None) -> None:
        self._link = link
        self._path = path
        self._cursor = after or None  # the service reads an empty one as none
        self._delivered: str | None = None
        self._patience = math.inf if timeout is None else timeout
        self._deadline = time.monotonic() + self._patience

    async def messages(self) -> AsyncGenerator[State | Alert | Gap, None]:
        """Everything worth telling, over as many connections as it takes, until the deadline."""
        failures = 0
        was_connected = False
        while True:
            connected_at = math.inf
            try:
                async with self._link.socket(self._path, after=self._cursor) as socket:
                    while (frame := await socket.receive(self._time_left())) is not None:
                        was_connected = True
                        connected_at = min(connected_at, time.monotonic())
                        for message in self._read(parse(frame)):
                            yield message
                            if isinstance(message, Alert):
                                self._deadline = time.monotonic() + self._patience
                    return
            except Unavailable as error:
                if time.monotonic() - connected_at > _STABLE_SECONDS:
                    failures = 0
                wait = min(back_off(failures, error), self._deadline - time.monotonic())
                # A wrong address should fail; a service that went away is waited for.
                if not was_connected and (failures >= self._link.retries or wait <= 0):
                    raise
                if wait <= 0:
                    return
                level = logging.WARNING if connected_at < math.inf else logging.INFO
                log.log(level, "Reconnecting to the alerts: %s", error)
                await self._link.network.sleep(wait)
                failures += 1

    def _time_left(self) -> float | None:
        return None if self._deadline == math.inf else max(self._deadline - time.monotonic(), 0)

    def _read(self, frame: dict[str, Any]) -> list[State | Alert | Gap]:
        match frame.get("type"):
            case "hello":
                state = convert(frame.get("state"), State)
                if self._cursor is not None:
                    return [state]
                self._cursor = frame.get("cursor")
                # The cursor is already past an open alert, so take that from the hello itself:
                # the frame that repeats it could be lost with the connection.
                return [state, *self._once(state.open_alert)]
            case "post_now":
                return [*self._once(convert(frame, Alert))]
            case "gap":
                gap = convert(frame, Gap)
                self._cursor = gap.cursor or self._cursor
                self._delivered = None  # a store restored from a backup gives out ids again
                return [gap]
        return []

    def _once(self, alert: Alert | None) -> list[Alert]:
        if alert is None or alert.id == self._delivered:
            return []
        self._cursor = self._delivered = alert.id
        return [alert]


async def stream_events(
    link: Link, batches: Iterable[Batch] | AsyncIterable[Batch]
) -> AsyncGenerator[Receipt, None]:
    async with aclosing(_EventSocket(link)) as socket:
        if isinstance(batches, AsyncIterable):
            async for batch in batches:
                yield await socket.send(batch)
        else:
            for batch in batches:
                yield await socket.send(batch)


class _EventSocket:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._opened = AsyncExitStack()
        self._socket: Socket | None = None

    async def send(self, batch: Batch) -> Receipt:
        total = Receipt()
        for _, body in event_arrays(batch):
            total += await self._send_frame(body.decode())
        return total

    async def _send_frame(self, text: str) -> Receipt:
        failures = 0
        while True:
            try:
                return await self._exchange(text)
            except Unavailable as error:
                # On the same socket, a late answer would be taken for that of the next frame.
                await self.aclose()
                if failures >= self._link.retries:
                    raise
                await self._link.network.sleep(back_off(failures, error))
                failures += 1

    async def _exchange(self, text: str) -> Receipt:
        if self._socket is None:
            self._socket = await self._opened.enter_async_context(self._link.socket("/v1/events"))
        with socket_errors(self._link.url):
            await self._socket.send(text)
            while (received := await self._socket.receive(self._link.timeout)) is not None:
                frame = parse(received)
                if frame.get("type") == "ack":
                    return convert(frame, Receipt)
                if frame.get("type") == "error":
                    raise refusal(frame.get("status", 422), frame.get("detail", "refused"))
        raise Unavailable(f"no answer from {self._link.url} in {self._link.timeout:g} seconds")

    async def aclose(self) -> None:
        self._socket = None
        await self._opened.aclose()
