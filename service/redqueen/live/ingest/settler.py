"""Brings the events that this worker recorded in a partition into the broadcasters' states.

Whatever it leaves, the inbox's deadline hands to the timer loop of any worker.
"""

import asyncio
import itertools
import time
from collections.abc import Iterable

from redqueen.live.engine.engine import Engine
from redqueen.live.engine.timers import TimerLoop
from redqueen.live.errors import Overloaded
from redqueen.store.inbox import Delivery
from redqueen.store.partition import Partition

_AT_ONCE = 50
_MOST_REST = 0.015
_ENTRY_WORK = 500  # reading an inbox entry costs as much as this many of its bytes
_BULK = 4_000
_MOST_BACKLOG = 16_000_000  # bytes waiting in inboxes before ingest has to wait
_BACKLOG_PATIENCE = 5.0


class Settler:
    def __init__(self, engine: Engine, partition: Partition, timers: TimerLoop) -> None:
        self._timers = timers
        # One is for bulk, so that a broadcaster's lone story does not wait for another's thousands.
        self.loops = [_InboxLoop(engine, partition, timers) for _ in range(2)]

    def expect(self, delivery: Delivery) -> None:
        work = sum(len(entry) + _ENTRY_WORK for entry in delivery.entries)
        self.loops[work > _BULK].expect(delivery.broadcasters, work)

    async def wait_for_room(self) -> None:
        """Called before events are recorded."""
        await self._timers.give_way()
        deadline = time.monotonic() + _BACKLOG_PATIENCE
        while sum(sum(loop.backlog.values()) for loop in self.loops) > _MOST_BACKLOG:
            if time.monotonic() > deadline:
                raise Overloaded("events arrive faster than they can be counted; try again")
            await asyncio.sleep(0.005)


class _InboxLoop:
    def __init__(self, engine: Engine, partition: Partition, timers: TimerLoop) -> None:
        self.backlog: dict[str, int] = {}
        self._engine = engine
        self._partition = partition.own_lane(8)
        self._timers = timers
        self._wake = asyncio.Event()

    def expect(self, broadcasters: Iterable[str], work: int) -> None:
        backlog = self.backlog
        for broadcaster in broadcasters:
            backlog[broadcaster] = backlog.get(broadcaster, 0) + work
        self._wake.set()

    async def run(self) -> None:
        while True:
            while not self.backlog:
                self._wake.clear()
                await self._wake.wait()
            started_at = time.monotonic()
            if await self._take_inboxes():
                # Passes are slow under load. Resting then lets each one take in many events.
                await asyncio.sleep(min(time.monotonic() - started_at, _MOST_REST))

    async def _take_inboxes(self) -> bool:
        """Returns whether that was all that had been waiting."""
        backlog = self.backlog
        taken = {id_: backlog.pop(id_) for id_ in list(itertools.islice(backlog, _AT_ONCE))}
        took_all = not backlog
        if not (free := [id_ for id_ in taken if self._timers.can_advance(id_, self._remind)]):
            return took_all
        unfinished, failed = await self._engine.advance_many(self._partition, free)
        self._timers.retry(failed)
        for broadcaster in unfinished:
            self.expect([broadcaster], taken[broadcaster] * 15 // 16)
        return took_all and not unfinished

    def _remind(self, broadcaster: str) -> None:
        self.expect([broadcaster], 0)
