"""Runs the connector in exactly one worker: the one that holds the lease."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from typing import NoReturn

from redqueen.core.sources import Connector
from redqueen.live.ingest.source_sink import ServiceSink
from redqueen.live.loops import all_of, report, wait_for
from redqueen.live.service import Service
from redqueen.store import sources
from redqueen.store.connection import Unavailable
from redqueen.store.source_lease import Lease, LeaseLost

_LOOK_EVERY = 1.0
_LONGEST_PAUSE = 8.0
_RENEW_EVERY = 1.0
_RELEASE_SECONDS = 1.0
_LEAVING_SECONDS = 4.0


class SourceLoop:
    def __init__(self, service: Service, connector: Connector) -> None:
        self._service = service
        self._partition = service.store.partitions[0].own_lane(4)
        self._connector = connector
        self._expected = asyncio.Event()

    def expect_source(self) -> None:
        self._expected.set()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._run())
        try:
            yield
        finally:
            # One cancellation first, so that the connector can save its place and hold the alerts.
            task.cancel()
            await asyncio.wait([task], timeout=_LEAVING_SECONDS)
            while not task.done():
                task.cancel()
                await asyncio.wait([task], timeout=0.1)

    async def _run(self) -> NoReturn:
        pause = _LOOK_EVERY
        while True:
            lease, began = Lease(self._partition), time.monotonic()
            try:
                is_ours = await self._is_needed(lease) and await lease.take()
            except Exception as error:
                is_ours = False
                report("Sources", error)
            if is_ours and not await self._hold(lease):
                # Every run reconnects to the network, so one that keeps failing is tried less.
                is_brief = time.monotonic() - began < 2 * _LONGEST_PAUSE
                await asyncio.sleep(pause if is_brief else 0)
                pause = min(2 * pause, _LONGEST_PAUSE) if is_brief else _LOOK_EVERY
            else:
                await wait_for(self._expected, _LOOK_EVERY)

    async def _is_needed(self, lease: Lease) -> bool:
        is_held, has_remains = await lease.look()
        partitions = self._service.store.partitions
        return not is_held and (has_remains or any(await all_of(map(sources.mark, partitions))))

    async def _hold(self, lease: Lease) -> bool:
        """Watch until no source is left. False if that fails."""
        try:
            await self._watch(lease)
            await lease.clear()
        except LeaseLost:
            return True
        except Exception as error:
            report("Sources", error)
            await _release(lease)
            return False
        except asyncio.CancelledError:
            await _release(lease)
            raise
        return True

    async def _watch(self, lease: Lease) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                renewing = tasks.create_task(_keep(lease))
                await self._connector.run(ServiceSink(self._service, lease), lease)
                renewing.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None


async def _release(lease: Lease) -> None:
    """So that the next worker need not wait."""
    with contextlib.suppress(LeaseLost, Unavailable, TimeoutError):
        async with asyncio.timeout(_RELEASE_SECONDS):
            await lease.release()


async def _keep(lease: Lease) -> NoReturn:
    while True:
        await asyncio.sleep(_RENEW_EVERY)
        await lease.renew()
