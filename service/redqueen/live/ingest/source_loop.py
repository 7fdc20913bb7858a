"""Runs the connector in exactly one worker: the one that holds the lease."""

import asyncio
import contextlib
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
_RENEW_EVERY = 1.0
_RELEASE_SECONDS = 1.0
_LEAVING_SECONDS = 4.0


class SourceLoop:
    def __init__(self, service: Service, connector: Connector) -> None:
        self._service = service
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
        while True:
            try:
                await self._watch_if_nobody_does()
            except LeaseLost:
                pass
            except Exception as error:
                report("Sources", error)
            await wait_for(self._expected, _LOOK_EVERY)

    async def _watch_if_nobody_does(self) -> None:
        partitions = self._service.store.partitions
        lease = Lease(partitions[0].own_lane(4))
        is_held, has_remains = await lease.look()
        if is_held or not (has_remains or any(await all_of(map(sources.mark, partitions)))):
            return
        if not await lease.take():
            return
        try:
            await self._watch(lease)
            await lease.clear()
        except BaseException:
            with contextlib.suppress(LeaseLost, Unavailable, TimeoutError):
                async with asyncio.timeout(_RELEASE_SECONDS):
                    await lease.release()  # so that the next worker need not wait
            raise

    async def _watch(self, lease: Lease) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                renewing = tasks.create_task(_keep(lease))
                await self._connector.run(ServiceSink(self._service, lease), lease)
                renewing.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None


async def _keep(lease: Lease) -> NoReturn:
    while True:
        await asyncio.sleep(_RENEW_EVERY)
        await lease.renew()
