"""Background loops that outlive any error."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, NoReturn, TypeVar

from redqueen.live import metrics
from redqueen.store.connection import Unavailable

log = logging.getLogger(__name__)
T = TypeVar("T")

_BREATH = 0.003
_LOG_INTERVAL = 10.0
_logged_at: dict[str, float] = {}


def report(what: str, error: Exception) -> None:
    """Count and log an error that is being outlived."""
    metrics.LOOP_ERRORS.inc()
    log_seldom(what, error)


def log_seldom(what: str, error: Exception) -> None:
    kind = what + (str(error)[:20] if isinstance(error, Unavailable) else "")
    if time.monotonic() - _logged_at.get(kind, -_LOG_INTERVAL) < _LOG_INTERVAL:
        return
    _logged_at[kind] = time.monotonic()
    if isinstance(error, Unavailable):
        log.warning("%s: Redis is unavailable (%s); trying again", what, error)
    else:
        log.error("%s failed; trying again", what, exc_info=error)


async def forever(what: str, work: Callable[[], Awaitable[None]]) -> NoReturn:
    while True:
        try:
            await work()
        except Exception as error:
            report(what, error)
            await asyncio.sleep(0.1)


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Wait until the event is set or the time is up, then clear it."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(max(seconds, 0)):
            await event.wait()
    event.clear()


async def all_of(work: Iterable[Awaitable[T]]) -> list[T]:
    """Like gather, but nothing is left running when an error is raised."""
    awaitables = list(work)
    if len(awaitables) == 1:
        return [await awaitables[0]]
    results = []
    for result in await asyncio.gather(*awaitables, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results


async def until_one_ends(*loops: Coroutine[Any, Any, None]) -> None:
    """Run them together, and stop them all when one returns or fails."""
    tasks = Tasks()
    try:
        ended, _ = await asyncio.wait(
            list(map(tasks.start, loops)), return_when=asyncio.FIRST_COMPLETED
        )
    finally:
        await tasks.cancel()
    for error in [task.exception() for task in ended]:
        if error:
            raise error


class Breather:
    """Lets long work give the event loop a turn every few milliseconds."""

    def __init__(self) -> None:
        self._since = time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() > self._since + _BREATH

    async def pause(self) -> None:
        if self.is_due:
            await asyncio.sleep(0)
            self._since = time.monotonic()


class Tasks:
    """Keeps background tasks alive until `cancel`."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    async def cancel(self) -> None:
        # A library that is timing out at the same moment can swallow one cancellation.
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running, timeout=0.1)
