"""Takes events in. Requests that arrive together share one trip to Redis and one disk sync."""

import asyncio
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from typing_extensions import TypedDict

from redqueen.core.times import format_time
from redqueen.live import metrics
from redqueen.live.errors import Invalid, Overloaded
from redqueen.live.ingest.directory import Directory
from redqueen.live.ingest.routing import Events, Routing, Stories
from redqueen.live.ingest.settler import Settler
from redqueen.live.loops import all_of
from redqueen.store import inbox
from redqueen.store.connection import Unavailable
from redqueen.store.database import Store
from redqueen.store.inbox import UNDATED
from redqueen.store.tables import Rows

MOST_AHEAD = 300.0
MOST_WAITING = 200_000  # events in this worker's queue
_EVENTS_AT_ONCE = 2_000  # more would keep timers waiting for Redis
_WORTH_A_TRIP = 500  # a request of this size is not joined with others
_IGNORED, _DUPLICATE, _ACCEPTED = 0, 1, 2


class Ack(TypedDict):
    accepted: int
    duplicates: int
    ignored: int


class _Plan(NamedTuple):
    """One script's worth of events, routed from memory."""

    routes_version: bytes
    recording: inbox.Recording
    results: Rows


class _Batch(NamedTuple):
    stories: Stories
    plan: _Plan | None


class _Request(NamedTuple):
    events: Events
    answer: asyncio.Future[Ack]
    alone: _Batch | None


def check_not_ahead(field: str, at: float, now: float) -> None:
    if now + MOST_AHEAD < at < UNDATED:
        raise Invalid(f"{field}: {format_time(at)} is more than five minutes in the future")


class Ingest:
    def __init__(self, store: Store, settlers: Sequence[Settler]) -> None:
        self._partitions = [partition.own_lane(1) for partition in store.partitions]
        self._settlers = settlers
        self._directory = Directory(len(store.partitions))
        self._queue: deque[_Request] = deque()
        self._waiting = 0
        self._now = 0.0  # Redis's time when last read
        self._arrived = asyncio.Event()

    def submit(self, events: Events) -> asyncio.Future[Ack]:
        """Queue events. They are applied in the order submitted, and answered once stored."""
        if self._waiting >= MOST_WAITING:
            raise Overloaded("too many events are waiting; try again")
        answer = asyncio.get_running_loop().create_future()
        # Routing a large request now overlaps with Redis's work on those before it.
        alone = self._route(events) if events.size >= _WORTH_A_TRIP else None
        self._queue.append(_Request(events, answer, alone))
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
        queue = self._queue
        requests = [queue.popleft()]
        taken = requests[0].events.size
        while queue and taken < _EVENTS_AT_ONCE and not (requests[0].alone or queue[0].alone):
            requests.append(queue.popleft())
            taken += requests[-1].events.size
        self._waiting -= taken
        return requests

    def _route(self, events: Events) -> _Batch:
        if self._directory.is_full:
            self._directory = Directory(len(self._partitions))
        stories = Stories(events, self._directory)
        # Several partitions are all asked first, so that one that is away leaves nothing half done.
        needs_redis = len(self._partitions) > 1 or len(_ahead(events, self._now))
        return _Batch(stories, None if needs_redis else _plan(stories))

    async def _store(self, requests: list[_Request]) -> None:
        stories, plan = requests[0].alone or self._route(Events.join([r.events for r in requests]))
        if plan and await self._goes_through(plan):
            _answer(requests, plan.results.tobytes())
            return
        events, all_routes = stories.events, stories.directory.routes
        self._now, *_ = await all_of(
            routes.refresh(partition, stories.source)
            for routes, partition in zip(all_routes, self._partitions, strict=True)
        )
        if len(_ahead(events, self._now)):
            if requests := [request for request in requests if _is_timely(request, self._now)]:
                await self._store(requests)
            return
        results = np.zeros(len(events.ids), np.uint8)
        await all_of(
            self._record_new(index, Routing(stories, routes), events, results)
            for index, routes in enumerate(all_routes)
            if stories.reach_any(routes)
        )
        _answer(requests, results.tobytes())

    async def _goes_through(self, plan: _Plan) -> bool:
        """If not, because of a changed route or an id seen before, nothing was stored."""
        try:
            return not await self._record(0, plan.recording, plan.routes_version)
        except inbox.RoutesChanged:
            return False

    async def _record_new(
        self, index: int, routing: Routing, events: Events, results: Rows
    ) -> None:
        reached = routing.reached
        results[reached] = np.maximum(results[reached], _DUPLICATE)
        for chosen in routing.in_slices():
            while len(chosen) and (seen := await self._record(index, routing.recording(chosen))):
                chosen = chosen[[events.ids[position] not in seen for position in chosen.tolist()]]
            results[chosen] = _ACCEPTED

    async def _record(
        self, index: int, recording: inbox.Recording, version: bytes = b""
    ) -> set[str]:
        settler = self._settlers[index]
        await settler.wait_for_room()
        if not (seen := await recording.store(self._partitions[index], version)):
            for delivery in recording.deliveries:
                settler.expect(delivery)
        return seen


def _plan(stories: Stories) -> _Plan | None:
    (routes,) = stories.directory.routes
    if not (routes.version and routes.knows(stories.source) and stories.reach_any(routes)):
        return None
    routing = Routing(stories, routes)
    chosen, *more = routing.in_slices()
    if more:
        return None
    results = np.zeros(len(stories.events.ids), np.uint8)
    results[routing.reached], results[chosen] = _DUPLICATE, _ACCEPTED
    return _Plan(routes.version, routing.recording(chosen), results)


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


def _answer(requests: list[_Request], results: bytes) -> None:
    metrics.ACCEPTED.inc(results.count(_ACCEPTED))
    metrics.DUPLICATES.inc(results.count(_DUPLICATE))
    metrics.IGNORED.inc(results.count(_IGNORED))
    start = 0
    for events, answer, _ in requests:
        own = results[start : start + len(events.ids)]
        start += len(own)
        if not answer.done():
            accepted, duplicates = own.count(_ACCEPTED), own.count(_DUPLICATE)
            answer.set_result(
                Ack(accepted=accepted, duplicates=duplicates, ignored=own.count(_IGNORED))
            )
