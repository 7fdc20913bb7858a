"""One loop for each partition: it fires due timers and brings inboxes into the state.

Every worker runs it. Timers live in Redis and a commit is checked there, so it does not matter
which worker gets to one first, or dies on the way.
"""

import asyncio
import itertools
import time
from collections.abc import Iterable

from redqueen.live.engine import Engine
from redqueen.live.errors import Overloaded
from redqueen.live.loops import Tasks, report, wait_for
from redqueen.store.broadcasters import earliest_timers
from redqueen.store.partition import Partition

_POLL = 0.25  # how soon a timer set by another worker is noticed
_AT_ONCE = 50
_REST = 0.015  # between inbox passes under load, so that each one takes in many events
_MOST_BACKLOG = 16_000_000  # bytes waiting in inboxes before ingest has to wait
_BACKLOG_PATIENCE = 5.0
_RIGHT_OF_WAY = 0.02  # the longest that events wait for due timers
_RETRY_FAILED = 1.0


class TimerLoop:
    def __init__(self, engine: Engine, partition: Partition, tasks: Tasks) -> None:
        self._engine = engine
        self._partition = partition.own_lane(8)
        self._tasks = tasks
        self._wake = asyncio.Event()
        self._progress = asyncio.Event()
        self._is_firing = False
        self._check_at = 0.0
        self._rested_at = 0.0
        self._backlog: dict[str, int] = {}
        self._set_aside: set[str] = set()
        self.checked_at = time.monotonic()

    def expect_timer(self, at: float) -> None:
        """This worker set a timer, for that reading of the monotonic clock."""
        if at < self._check_at:
            self._check_at = at
            self._wake.set()

    def expect_inboxes(self, broadcasters: Iterable[str], work: int) -> None:
        backlog = self._backlog
        for broadcaster in broadcasters:
            backlog[broadcaster] = backlog.get(broadcaster, 0) + work
        self._wake.set()

    def hurry(self) -> None:
        """No more events are waiting, so there is nothing to gain by resting."""
        self._rested_at = 0.0
        if self._backlog:
            self._wake.set()

    async def wait_for_room(self) -> None:
        """Called before events are recorded, which would hold up each step of a firing."""
        if self._is_firing:
            self._progress.clear()
            await wait_for(self._progress, _RIGHT_OF_WAY)
        deadline = time.monotonic() + _BACKLOG_PATIENCE
        while sum(self._backlog.values()) > _MOST_BACKLOG:
            if time.monotonic() > deadline:
                raise Overloaded("events arrive faster than they can be counted; try again")
            self.hurry()
            await wait_for(self._progress, 0.1)

    async def run(self) -> None:
        await self._engine.store.restore_format()
        while True:
            if time.monotonic() >= self._check_at:
                self._is_firing = True
                try:
                    await self._fire_due()
                finally:
                    self._is_firing = False
                    self._progress.set()
            if self._backlog and time.monotonic() >= self._rested_at:
                await self._take_inboxes()
            next_at = min(self._check_at, self._rested_at) if self._backlog else self._check_at
            if (wait := next_at - time.monotonic()) > 0:
                # The event loop's timers round to a millisecond, and may round down.
                await wait_for(self._wake, max(wait, 0.001))

    async def _fire_due(self) -> None:
        self._check_at = time.monotonic() + _POLL
        timers = await earliest_timers(self._partition, _AT_ONCE + len(self._set_aside))
        self.checked_at = time.monotonic()
        waiting = [(id_, at) for id_, at in timers.earliest if id_ not in self._set_aside]
        due = [id_ for id_, at in waiting[:_AT_ONCE] if at <= timers.now]
        if due:
            self._check_at = 0.0
            await self._advance(due)
        elif waiting:
            self.expect_timer(self.checked_at + waiting[0][1] - timers.now)

    async def _take_inboxes(self) -> None:
        self._rested_at = time.monotonic() + _REST
        has_more = len(self._backlog) > _AT_ONCE
        await self._advance(list(itertools.islice(self._backlog, _AT_ONCE)))
        if has_more:
            self.hurry()

    async def _advance(self, ids: list[str]) -> None:
        taken = {id_: self._backlog.pop(id_) for id_ in ids if id_ in self._backlog}
        free = []
        for broadcaster in ids:
            if broadcaster in self._set_aside:
                continue  # at the latest, its inbox's deadline brings it back
            if self._engine.is_busy(broadcaster):
                self._advance_later(broadcaster, 0)
            else:
                free.append(broadcaster)
        if not free:
            return
        unfinished, failed = await self._engine.advance_many(self._partition, free)
        for broadcaster, error in failed.items():
            report("A broadcaster's timer", error)
            self._advance_later(broadcaster, _RETRY_FAILED)
        for broadcaster in taken.keys() & unfinished:
            self.expect_inboxes([broadcaster], taken[broadcaster] * 15 // 16)
            self.hurry()
        self._progress.set()

    def _advance_later(self, broadcaster: str, delay: float) -> None:
        """Let the loop pass over one that would hold it up. Its timer stays due in Redis."""

        async def advance() -> None:
            try:
                await asyncio.sleep(delay)
                await self._engine.advance(broadcaster)
            except Exception as error:
                report("A broadcaster's timer", error)
                await asyncio.sleep(_RETRY_FAILED)
            finally:
                self._set_aside.discard(broadcaster)
                self.expect_timer(0.0)

        self._set_aside.add(broadcaster)
        self._tasks.start(advance())
