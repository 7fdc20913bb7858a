"""Takes events in. Requests that arrive together share one trip to Redis and one disk sync."""

import asyncio
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from typing_extensions import TypedDict

from redqueen.core.times import format_time
from redqueen.live import metrics
from redqueen.live.directory import Directory
from redqueen.live.errors import Invalid, Overloaded
from redqueen.live.loops import all_of
from redqueen.live.routing import Events, Routing, Stories
from redqueen.live.timers import TimerLoop
from redqueen.store import inbox
from redqueen.store.connection import Unavailable
from redqueen.store.database import Store
from redqueen.store.inbox import UNDATED
from redqueen.store.tables import Rows

MOST_AHEAD = 300.0
MOST_WAITING = 200_000  # events in this worker's queue
_EVENTS_AT_ONCE = 2_000  # more would keep timers waiting for Redis
_ENTRY_WORK = 500  # reading an inbox entry costs as much as this many of its bytes
_IGNORED, _DUPLICATE, _ACCEPTED = 0, 1, 2


class Ack(TypedDict):
    accepted: int
    duplicates: int
    ignored: int


class _Request(NamedTuple):
    events: Events
    answer: asyncio.Future[Ack]


def check_not_ahead(field: str, at: float, now: float) -> None:
    if now + MOST_AHEAD < at < UNDATED:
        raise Invalid(f"{field}: {format_time(at)} is more than five minutes in the future")


class Ingest:
    def __init__(self, store: Store, timers: Sequence[TimerLoop]) -> None:
        self._partitions = [partition.own_lane(1) for partition in store.partitions]
        self._timers = timers
        self._directory = Directory(len(store.partitions))
        self._queue: deque[_Request] = deque()
        self._waiting = 0
        self._arrived = asyncio.Event()

    def submit(self, events: Events) -> asyncio.Future[Ack]:
        """Queue events. They are applied in the order submitted, and answered once stored."""
        if self._waiting >= MOST_WAITING:
            raise Overloaded("too many events are waiting; try again")
        answer = asyncio.get_running_loop().create_future()
        self._queue.append(_Request(events, answer))
        self._waiting += events.size
        self._arrived.set()
        return answer

    async def run(self) -> None:
        while True:
            if not self._queue:
                for timers in self._timers:
                    timers.hurry()
                self._arrived.clear()
                await self._arrived.wait()
            requests = self._take(_EVENTS_AT_ONCE)
            try:
                await self._store(requests)
            except Exception as error:
                if isinstance(error, Unavailable):  # the others would wait just as long
                    requests += self._take(self._waiting + 1)
                for request in requests:
                    if not request.answer.done():
                        request.answer.set_exception(error)

    def _take(self, wanted: int) -> list[_Request]:
        requests, taken = [], 0
        while self._queue and taken < wanted:
            requests.append(self._queue.popleft())
            taken += requests[-1].events.size
        self._waiting -= taken
        return requests

    async def _store(self, requests: list[_Request]) -> None:
        events = Events.join([request.events for request in requests])
        if self._directory.is_full:
            self._directory = Directory(len(self._partitions))
        stories, all_routes = Stories(events, self._directory), self._directory.routes
        now, *_ = await all_of(
            routes.refresh(partition, stories.source)
            for routes, partition in zip(all_routes, self._partitions, strict=True)
        )
        if len(_ahead(events, now)):
            if requests := [request for request in requests if _is_timely(request, now)]:
                await self._store(requests)
            return
        results = np.zeros(len(events.ids), np.uint8)
        await all_of(
            self._record(index, Routing(stories, routes), events, results)
            for index, routes in enumerate(all_routes)
            if routes.of_source[stories.source].any()
        )
        _answer(requests, results.tobytes())

    async def _record(self, index: int, routing: Routing, events: Events, results: Rows) -> None:
        reached = routing.reached
        results[reached] = np.maximum(results[reached], _DUPLICATE)
        timers = self._timers[index]
        for chosen in routing.in_slices(_first_of_each_id(events, reached)):
            await timers.wait_for_room()
            while len(chosen):
                ids = list(map(events.ids.__getitem__, chosen.tolist()))
                deliveries = routing.deliveries(chosen)
                seen = await inbox.record(
                    self._partitions[index], list(filter(None, ids)), deliveries
                )
                if seen:
                    chosen = chosen[[id_ not in seen for id_ in ids]]
                    continue
                results[chosen] = _ACCEPTED
                for each in deliveries:
                    work = sum(len(entry) + _ENTRY_WORK for entry in each.entries)
                    timers.expect_inboxes(each.broadcasters, work)
                break


def _ahead(events: Events, now: float) -> Rows:
    return np.flatnonzero((events.times > now + MOST_AHEAD) & (events.times < UNDATED))


def _is_timely(request: _Request, now: float) -> bool:
    try:
        for position in _ahead(request.events, now).tolist():
            check_not_ahead(f"events[{position}].at", request.events.times[position], now)
    except Invalid as error:
        if not request.answer.done():
            request.answer.set_exception(error)
        return False
    return True


def _first_of_each_id(events: Events, positions: Rows) -> Rows:
    if len(set(events.ids)) == len(events.ids):
        return positions
    first: dict[str | int, int] = {}
    for position in positions.tolist():
        first.setdefault(events.ids[position] or position, position)
    return np.fromiter(first.values(), np.intp)


def _answer(requests: list[_Request], results: bytes) -> None:
    metrics.ACCEPTED.inc(results.count(_ACCEPTED))
    metrics.DUPLICATES.inc(results.count(_DUPLICATE))
    metrics.IGNORED.inc(results.count(_IGNORED))
    start = 0
    for events, answer in requests:
        own = results[start : start + len(events.ids)]
        start += len(own)
        if not answer.done():
            accepted, duplicates = own.count(_ACCEPTED), own.count(_DUPLICATE)
            answer.set_result(
                Ack(accepted=accepted, duplicates=duplicates, ignored=own.count(_IGNORED))
            )
