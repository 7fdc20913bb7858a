"""One loop for each partition, which fires due timers.

Every worker runs it. Timers live in Redis and a commit is checked there, so it does not matter
which worker gets to one first, or dies on the way.
"""

import asyncio
import time
from collections.abc import Callable, Mapping

from redqueen.live.engine.broadcaster import ALERT_SAMPLE
from redqueen.live.engine.engine import Engine
from redqueen.live.loops import Tasks, report, wait_for
from redqueen.store.partition import Partition
from redqueen.store.transaction import begin_due

_POLL = 0.25  # how soon a timer set by another worker is noticed
_AT_ONCE = 50
_RIGHT_OF_WAY = 0.02  # the longest that events wait for due timers
_RETRY_FAILED = 1.0


class TimerLoop:
    def __init__(self, engine: Engine, partition: Partition, tasks: Tasks) -> None:
        self._engine = engine
        self._partition = partition.own_lane(8)
        self._tasks = tasks
        self._wake = asyncio.Event()
        self._fired = asyncio.Event()
        self._is_firing = False
        self._check_at = 0.0
        self._set_aside: dict[str, Callable[[str], None] | None] = {}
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

    def can_advance(self, broadcaster: str, remind: Callable[[str], None] | None = None) -> bool:
        """Whether it can be advanced with others now. If not, that is done apart.

        Where that is under way already, and so may miss something, `remind` is called afterwards.
        """
        if broadcaster in self._set_aside:
            self._set_aside[broadcaster] = remind or self._set_aside[broadcaster]
        elif self._engine.is_busy(broadcaster):
            self._advance_apart(broadcaster, 0)
        return broadcaster not in self._set_aside

    def retry(self, failed: Mapping[str, Exception]) -> None:
        for broadcaster, error in failed.items():
            report("A broadcaster's timer", error)
            if broadcaster not in self._set_aside:
                self._advance_apart(broadcaster, _RETRY_FAILED)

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
        due, wait = await begin_due(self._partition, _AT_ONCE, ALERT_SAMPLE, self._set_aside)
        self.checked_at = time.monotonic()
        self.expect_timer(self.checked_at + wait)
        if free := [each for each in due if self.can_advance(each.id)]:
            unfinished, failed = await self._engine.advance_begun(free)
            self.retry(failed)
            if unfinished:
                self.expect_timer(0.0)

    def _advance_apart(self, broadcaster: str, delay: float) -> None:
        """Let the loops pass over one that would hold them up. Its timer stays due in Redis."""

        async def advance() -> None:
            try:
                await asyncio.sleep(delay)
                await self._engine.advance(broadcaster)
            except Exception as error:
                report("A broadcaster's timer", error)
                await asyncio.sleep(_RETRY_FAILED)
            finally:
                if remind := self._set_aside.pop(broadcaster):
                    remind(broadcaster)
                self.expect_timer(0.0)

        self._set_aside[broadcaster] = None
        self._tasks.start(advance())
