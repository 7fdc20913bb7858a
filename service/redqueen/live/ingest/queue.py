"""Takes events in. Requests that arrive together share one trip to Redis and one disk sync."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np
from typing_extensions import TypedDict

from redqueen.core.times import format_time
from redqueen.live import metrics
from redqueen.live.errors import Invalid, Overloaded
from redqueen.live.ingest.events import ROWS_AT_ONCE, Events, batches
from redqueen.live.loops import all_of
from redqueen.store import log
from redqueen.store.connection import Unavailable
from redqueen.store.database import Store
from redqueen.store.log import ACCEPTED, CHECKPOINT_ROWS, DUPLICATE, IGNORED, UNDATED, Batch, Mark

MOST_AHEAD = 300.0
MOST_WAITING = 200_000  # events in this worker's queue
_USUAL_UNSETTLED = 3 * CHECKPOINT_ROWS
_PAUSE_FOR_A_ROW = 1e-5

Append = Callable[[log.Appender, Batch], Awaitable[log.Appended]]


class Ack(TypedDict):
    accepted: int
    duplicates: int
    ignored: int


class _Request(NamedTuple):
    events: Events
    size: int
    latest: float  # of the dates given
    batches: list[Batch]
    answer: asyncio.Future[Ack]


def check_not_ahead(field: str, at: float, now: float) -> None:
    if now + MOST_AHEAD < at < UNDATED:
        raise Invalid(f"{field}: {format_time(at)} is more than five minutes in the future")


class Ingest:
    def __init__(self, store: Store, append: Append) -> None:
        self._partitions = [partition.own_lane(1) for partition in store.partitions]
        self._appenders = list(map(log.Appender, self._partitions))
        self._append = append
        self._queue: deque[_Request] = deque()
        self._waiting = 0
        self._now = 0.0  # Redis's time when last read
        self._arrived = asyncio.Event()

    def submit(self, events: Events) -> asyncio.Future[Ack]:
        """Queue events. They are applied in the order submitted, and answered once stored."""
        if self._waiting >= MOST_WAITING:
            raise Overloaded("too many events are waiting; try again")
        answer = asyncio.get_running_loop().create_future()
        latest = float(events.times.max(initial=0, where=events.times < UNDATED))
        # Packing them now overlaps with Redis's work on those before.
        self._queue.append(_Request(events, events.size, latest, batches(events), answer))
        self._waiting += events.size
        self._arrived.set()
        return answer

    async def run(self) -> None:
        while True:
            if not self._queue:
                self._arrived.clear()
                await self._arrived.wait()
            requests = self._take()
            try:
                await self._store(requests)
            except Exception as error:
                if isinstance(error, Unavailable):  # the others would wait just as long
                    requests += self._queue
                    self._queue.clear()
                    self._waiting = 0
                for request in requests:
                    if not request.answer.done():
                        request.answer.set_exception(error)

    def _take(self) -> list[_Request]:
        requests = [self._queue.popleft()]
        taken = requests[0].size
        while self._queue and taken + self._queue[0].size <= ROWS_AT_ONCE:
            requests.append(self._queue.popleft())
            taken += requests[-1].size
        self._waiting -= taken
        return requests

    async def _store(self, requests: list[_Request]) -> None:
        # Several partitions are all asked first, so that one that is away leaves nothing half done.
        if len(self._partitions) > 1 or any(r.latest > self._now + MOST_AHEAD for r in requests):
            (self._now, _), *_ = await all_of(partition.read() for partition in self._partitions)
            if not (requests := [request for request in requests if self._is_timely(request)]):
                return
        parts = [batch for request in requests for batch in request.batches]
        outcomes = b""
        for batch in parts if len(requests) == 1 else [Batch.join(parts)]:
            results = await all_of(self._append(each, batch) for each in self._appenders)
            each = [result.outcomes for result in results]
            outcomes += each[0] if len(each) == 1 else bytes(map(max, *each))
            if pause := max(_pause(result.mark, len(result.rows)) for result in results):
                await asyncio.sleep(pause)
        _answer(requests, outcomes)

    def _is_timely(self, request: _Request) -> bool:
        times = request.events.times
        try:
            for position in np.flatnonzero((times > self._now) & (times < UNDATED)).tolist():
                check_not_ahead(f"events[{position}].at", times[position], self._now)
        except Invalid as error:
            if not request.answer.done():
                request.answer.set_exception(error)
            return False
        return True


def _pause(mark: Mark, rows: int) -> float:
    """Slow the senders down, ever more, while the checkpoints fall behind the log."""
    excess = (mark.end - mark.settled - _USUAL_UNSETTLED) / CHECKPOINT_ROWS
    return min(rows * _PAUSE_FOR_A_ROW * 4.0**excess, 2.0) if excess > 0 else 0.0


def _answer(requests: list[_Request], outcomes: bytes) -> None:
    metrics.ACCEPTED.inc(outcomes.count(ACCEPTED))
    metrics.DUPLICATES.inc(outcomes.count(DUPLICATE))
    metrics.IGNORED.inc(outcomes.count(IGNORED))
    start = 0
    for request in requests:
        own = outcomes[start : start + len(request.events.ids)]
        start += len(own)
        if not request.answer.done():
            accepted, duplicates = own.count(ACCEPTED), own.count(DUPLICATE)
            request.answer.set_result(
                Ack(accepted=accepted, duplicates=duplicates, ignored=own.count(IGNORED))
            )
