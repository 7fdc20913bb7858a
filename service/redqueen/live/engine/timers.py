"""One loop for each partition, which fires due timers.

Every worker runs it. Timers live in Redis and a commit is checked there, so it does not matter
which worker gets to one first, or dies on the way. Beside a lookout, it takes the alarms too.
"""

import asyncio
import contextlib
import time

from redqueen.live.engine.alerts import ALERT_SAMPLE
from redqueen.live.engine.engine import Engine
from redqueen.live.engine.lookout import Lookout
from redqueen.live.errors import NotFound
from redqueen.live.loops import Tasks, report, wait_for
from redqueen.store.partition import Partition
from redqueen.store.transaction import begin_due

_POLL = 0.25  # how soon a timer set by another worker is noticed
_AT_ONCE = 50
_RIGHT_OF_WAY = 0.02  # the longest that events wait for due timers
_RETRY_FAILED = 1.0


class TimerLoop:
    def __init__(
        self, engine: Engine, partition: Partition, lookout: Lookout, tasks: Tasks
    ) -> None:
        self._lookout = lookout
        lookout.on_alarm = self.expect_timer
        self._engine = engine
        self._partition = partition.own_lane(8)
        self._tasks = tasks
        self._wake = asyncio.Event()
        self._fired = asyncio.Event()
        self._is_firing = False
        self._check_at = 0.0
        self._set_aside: set[str] = set()
        self.checked_at = time.monotonic()

    def expect_timer(self, at: float) -> None:
        """There is a timer for that reading of the monotonic clock."""
        if at < self._check_at:
            self._check_at = at
            self._wake.set()

    async def give_way(self) -> None:
        """Called before a long script, which would hold up each step of a firing."""
        if self._is_firing:
            self._fired.clear()
            await wait_for(self._fired, _RIGHT_OF_WAY)

    async def run(self) -> None:
        await self._engine.store.restore_format()
        while True:
            if (wait := self._check_at - time.monotonic()) > 0:
                # The event loop's timers round to a millisecond, and may round down.
                await wait_for(self._wake, max(wait, 0.001))
                continue
            self._is_firing = True
            try:
                await self._fire_due()
            finally:
                self._is_firing = False
                self._fired.set()

    async def _fire_due(self) -> None:
        self._check_at = time.monotonic() + _POLL
        watch, set_aside = self._lookout.watch, list(self._set_aside)
        alarms = watch.due(_AT_ONCE, set_aside) if watch else []
        due, wait = await begin_due(self._partition, _AT_ONCE, ALERT_SAMPLE, alarms, set_aside)
        self.checked_at = time.monotonic()
        self.expect_timer(self.checked_at + wait)
        for each in due:
            if self._engine.is_busy(each.id):
                self._advance_apart(each.id, 0)
        if free := [each for each in due if each.id not in self._set_aside]:
            advanced = await self._engine.advance_begun(free)
            for broadcaster, error in advanced.failed.items():
                report("A broadcaster's timer", error)
                self._advance_apart(broadcaster, _RETRY_FAILED)
            if advanced.again:
                self.expect_timer(0.0)
        if watch:
            self.expect_timer(watch.next_alarm(list(self._set_aside)))

    def _advance_apart(self, broadcaster: str, delay: float) -> None:
        """Let the loop pass over one that would hold it up. Its timer stays due in Redis."""

        async def advance() -> None:
            try:
                await asyncio.sleep(delay)
                with contextlib.suppress(NotFound):
                    await self._engine.change(broadcaster)
            except Exception as error:
                report("A broadcaster's timer", error)
                await asyncio.sleep(_RETRY_FAILED)
            finally:
                self._set_aside.remove(broadcaster)
                self.expect_timer(0.0)

        self._set_aside.add(broadcaster)
        self._tasks.start(advance())
