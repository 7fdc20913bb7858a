"""The two WebSockets, each made to outlive its connection."""

import logging
import math
import time
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable
from contextlib import AsyncExitStack, aclosing
from typing import Any

from ._errors import ApiError, Unavailable, refusal
from ._inputs import Event
from ._link import Link, back_off
from ._models import Alert, Gap, Notice, Receipt, State
from ._network import Socket, socket_errors
from ._wire import EVENTS_PER_REQUEST, convert, parse, with_ids

log = logging.getLogger("redqueen_client")

# Only a connection that lasted resets the back-off, or a flapping service would be hammered.
_STABLE_SECONDS = 10.0

Batch = Event | Iterable[Event]
Message = State | Alert | Gap | Notice


async def follow_alerts(
    link: Link,
    path: str,
    after: str | None,
    timeout: float | None,
    on_connect: Callable[[State], object] | None,
    on_gap: Callable[[Gap], object] | None,
    on_notice: Callable[[Notice], object] | None,
) -> AsyncGenerator[Alert, None]:
    follower = _AlertFollower(link, path, after, timeout)
    # Callbacks run out here, where their errors cannot be mistaken for the connection's.
    async with aclosing(follower.messages()) as messages:
        async for message in messages:
            if isinstance(message, Alert):
                yield message
            elif isinstance(message, Gap):
                (on_gap or _warn_of_gap)(message)
            elif isinstance(message, Notice):
                (on_notice or _log_notice)(message)
            elif on_connect:
                on_connect(message)
    raise TimeoutError(f"no alert came in {timeout:g} s")


def _warn_of_gap(gap: Gap) -> None:
    log.warning("Alerts were missed: %s", gap.detail)


def _log_notice(notice: Notice) -> None:
    level = logging.WARNING if notice.state == "raised" else logging.INFO
    log.log(level, "Notice %s %s: %s", notice.code, notice.state, notice.detail)


class _AlertFollower:
    def __init__(self, link: Link, path: str, after: str | None, timeout: float | None) -> None:
        self._link = link
        self._path = path
        self._cursor = after or None  # the service reads an empty one as none
        self._delivered: str | None = None
        self._standing: set[str] = set()  # the codes of the notices that the caller knows of
        self._patience = math.inf if timeout is None else timeout
        self._deadline = time.monotonic() + self._patience

    async def messages(self) -> AsyncGenerator[Message, None]:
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

    def _read(self, frame: dict[str, Any]) -> list[Message]:
        match frame.get("type"):
            case "hello":
                state = convert(frame.get("state"), State)
                news: list[Message] = [state, *self._missed_notices(state)]
                if self._cursor is not None:
                    return news
                self._cursor = frame.get("cursor")
                # The cursor is already past an open alert, so take that from the hello itself:
                # the frame that repeats it could be lost with the connection.
                return [*news, *self._once(state.open_alert)]
            case "post_now":
                return [*self._once(convert(frame, Alert))]
            case "notice":
                return [*self._if_changed(convert({"since": frame.get("at")} | frame, Notice))]
            case "gap":
                gap = convert(frame, Gap)
                self._cursor = gap.cursor or self._cursor
                self._delivered = None  # an older service gives out ids again after a restore
                return [gap]
        return []

    def _missed_notices(self, state: State) -> list[Notice]:
        """The service does not replay the changes that came while no socket was open."""
        over = sorted(self._standing - {notice.code for notice in state.notices})
        detail = "This was cleared while the connection was down."
        changes = [Notice(code, detail, state.as_of, "cleared") for code in over] + state.notices
        return [told for change in changes for told in self._if_changed(change)]

    def _if_changed(self, notice: Notice) -> list[Notice]:
        if (notice.state == "raised") == (notice.code in self._standing):
            return []
        self._standing ^= {notice.code}
        return [notice]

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
        events, send = with_ids(batch), self._send_frame
        receipts = await self._link.batcher.send(events, EVENTS_PER_REQUEST, "event", send)
        return sum(receipts, Receipt())

    async def _send_frame(self, array: bytes) -> Receipt:
        failures = 0
        while True:
            try:
                return await self._exchange(array.decode())
            except ApiError:
                await self.aclose()  # A proxy's refusal closes it, and a smaller frame may follow.
                raise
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
