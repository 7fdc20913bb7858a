"""The service as its own connector sees it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import replace

from redqueen.core.sources import FeedEvent, FeedStatus, Report, Source, SourceError
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.ranks import edit_followers
from redqueen.live.errors import NotFound, Overloaded, Refusal
from redqueen.live.ingest.events import Events
from redqueen.live.ingest.sources import set_handle
from redqueen.live.loops import all_of, report
from redqueen.live.service import Service
from redqueen.store import audience, broadcasters, sources
from redqueen.store.connection import Unavailable
from redqueen.store.graph import NewFollower
from redqueen.store.records import Feed
from redqueen.store.source_lease import Lease

log = logging.getLogger(__name__)

_PAGE = 1_000
_EVENTS_AT_ONCE = 1_000
_RETRY_EVERY = 0.2

T = TypeVar("T")


class ServiceSink:
    def __init__(self, service: Service, lease: Lease) -> None:
        self._service = service
        self._store = service.store
        self._lease = lease
        self._marks: list[bytes | None] | None = None
        self._sources: list[Source] = []
        self._has_reported = False
        self._failures: dict[str, str | None] = {}

    async def sources(self) -> Sequence[Source]:
        partitions = self._store.partitions
        marks = await all_of(map(sources.mark, partitions))
        if marks != self._marks:
            found = [await sources.read(each, await sources.ids(each)) for each in partitions]
            self._marks, self._sources = marks, [source for own in found for source in own]
        return self._sources

    async def broadcasters(self) -> set[str]:
        found: set[str] = set()
        for partition in self._store.partitions:
            ids = [""]
            while ids := await broadcasters.ids_after(partition, ids[-1], _PAGE):
                found.update(ids)
        return found

    async def last_post_at(self, broadcaster: str) -> float | None:
        found = await self._call(lambda: self._service.engine.read(broadcaster))
        at = found.state.clock.last_post_at if found else 0
        return at if at > 0 else None

    async def followers(self, broadcaster: str) -> set[str]:
        partition, found = self._store.partition(broadcaster), [""]
        while True:
            page = await audience.follower_page(partition, broadcaster, found[-1], _PAGE)
            found += page.ids
            if not page.more:
                return set(found[1:])

    async def edit_followers(
        self, broadcaster: str, present: Mapping[str, Sequence[str]], gone: Collection[str]
    ) -> None:
        if gone:
            await self._change(broadcaster, lambda b, _: edit_followers(b, dict.fromkeys(gone)))
        if present:
            new = {id_: NewFollower(follows, 1.0, "") for id_, follows in present.items()}
            await self._call(lambda: self._service.add_followers(broadcaster, iter(new.items())))

    async def send(self, events: Sequence[FeedEvent]) -> None:
        for first in range(0, len(events), _EVENTS_AT_ONCE):
            await self._send(events[first : first + _EVENTS_AT_ONCE])

    async def renew_feed(self, broadcaster: str, status: FeedStatus, ttl: float) -> None:
        async def renew(each: Broadcaster, source: Source) -> None:
            each.set_feed(Feed(source.network, status, each.now, ttl))

        await self._change(broadcaster, renew)

    async def rename(self, broadcaster: str, handle: str) -> None:
        async def rename(each: Broadcaster, source: Source) -> None:
            await set_handle(each, handle)
            sources.save(each.transaction, replace(source, handle=handle))

        await self._change(broadcaster, rename)

    async def report(self, reports: Mapping[str, Report | None]) -> None:
        if not self._has_reported:  # an earlier run may have left some for sources now gone
            reports = {**dict.fromkeys(await self._lease.reported()), **reports}
        await self._lease.report(reports)
        self._has_reported = True
        for id_, news in reports.items():
            was_failing = self._failures.pop(id_, None)
            if news and news.status == "failing":
                self._failures[id_] = news.detail
                if not was_failing:
                    log.warning("The source %r is failing: %r", id_, news.detail)
            elif news and was_failing:
                log.info("The source %r works again", id_)

    async def _send(self, events: Sequence[FeedEvent]) -> None:
        columns = Events(
            [event.id for event in events],
            [event.author or "" for event in events],
            np.array([event.at for event in events]),
            {place: [event.follower] for place, event in enumerate(events) if event.follower},
        )
        await self._call(lambda: self._service.ingest.submit(columns))

    async def _change(
        self, broadcaster: str, action: Callable[[Broadcaster, Source], Awaitable[Any]]
    ) -> None:
        """Change a broadcaster, unless its source was removed meanwhile."""

        async def if_watched(each: Broadcaster) -> None:
            if source := await sources.of(each.transaction):
                await action(each, source)

        await self._call(lambda: self._service.engine.change(broadcaster, if_watched))

    async def _call(self, request: Callable[[], Awaitable[T]]) -> T | None:
        while True:
            await self._lease.confirm()
            try:
                return await request()
            except NotFound:
                return None
            except Overloaded:
                await asyncio.sleep(_RETRY_EVERY)
            except Refusal as error:
                raise SourceError(f"The service refused: {error}.") from None
            except Unavailable:
                raise
            except Exception as error:  # such as a broken record, which must not stop the others
                report("A source", error)
                raise SourceError("The service met an error, which it has logged.") from None
