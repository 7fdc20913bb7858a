"""The accounts that the service watches: adding, listing and removing them, and their handles."""

from collections.abc import Callable, Sequence
from typing import Any

from msgspec.structs import replace
from typing_extensions import TypedDict

from redqueen.core.settings import Settings
from redqueen.core.sources import (
    Connector,
    Found,
    Problem,
    Report,
    Source,
    SourceError,
    SourceStatus,
)
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import NotFound
from redqueen.live.loops import all_of
from redqueen.live.service import Service
from redqueen.store import sources
from redqueen.store.database import Store
from redqueen.store.records import Feed
from redqueen.store.source_lease import Lease

_FIRST_LEASE_SECONDS = 60.0


class SourceView(TypedDict):
    id: str
    network: str
    handle: str
    status: SourceStatus
    progress: float
    detail: str | None
    problem: Problem | None
    max_followers: int
    max_follows: int


class Sources:
    def __init__(self, service: Service, connector: Connector, on_added: Callable[[], None]):
        self.connector = connector
        self._engine = service.engine
        self._store = service.store
        self._on_added = on_added

    async def find(self, account: str) -> Found:
        """One that is watched already is found whatever the network says."""
        try:
            return await self.connector.find(account)
        except SourceError:
            id_ = await resolve(self._store, account)
            for source in await sources.read(self._store.partition(id_), [id_]):
                return Found(source.id, source.handle, None)
            raise

    async def add(
        self,
        account: Found,
        change_settings: Callable[[Settings], Settings],
        limits: dict[str, Any],
    ) -> tuple[SourceView, bool]:
        """Watch the account, or change what is given. Also returns whether the source is new."""
        network = self.connector.network
        outcomes: list[tuple[Source, bool]] = []

        async def add(broadcaster: Broadcaster) -> None:
            before = await sources.of(broadcaster.transaction)
            source = before or Source(account.id, network, account.handle, broadcaster.now)
            if account.handle != account.id:  # which stands in where the network tells none
                source = replace(source, handle=account.handle)
                await set_handle(broadcaster, account.handle)
            source = replace(source, **limits)
            broadcaster.configure(change_settings(broadcaster.settings))
            if source != before:
                sources.save(broadcaster.transaction, source)
            if before is None:
                now = broadcaster.now
                broadcaster.set_feed(Feed(network, "catching_up", now, _FIRST_LEASE_SECONDS))
            outcomes.append((source, before is None))

        named = Settings.model_validate({"name": account.handle})
        await self._engine.change(account.id, add, create_with=named, grows=True)
        self._on_added()
        source, is_new = outcomes[-1]
        return (await self._views([source]))[0], is_new

    async def remove(self, id_: str) -> None:
        async def remove(broadcaster: Broadcaster) -> None:
            if not await sources.remove(broadcaster.transaction):
                raise _no_source(id_)
            broadcaster.set_feed(None)

        try:
            await self._engine.change(id_, remove)
        except NotFound:
            raise _no_source(id_) from None

    async def one(self, id_: str) -> SourceView:
        if found := await sources.read(self._store.partition(id_), [id_]):
            return (await self._views(found))[0]
        raise _no_source(id_)

    async def page(self, after: str, limit: int) -> tuple[list[SourceView], str | None]:
        """Sources in the order of their ids, and the id to go on after."""
        partitions = self._store.partitions
        listed = await all_of(map(sources.ids, partitions))
        ids = sorted(id_ for own in listed for id_ in own if id_ > after)
        wanted = set(ids[:limit])
        found = await all_of(
            sources.read(partition, [id_ for id_ in own if id_ in wanted])
            for partition, own in zip(partitions, listed, strict=True)
        )
        page = sorted((source for part in found for source in part), key=lambda each: each.id)
        return await self._views(page), ids[limit - 1] if len(ids) > limit else None

    async def _views(self, found: Sequence[Source]) -> list[SourceView]:
        lease = Lease(self._store.partitions[0])
        is_current = await lease.are_reports_current()
        reports = await lease.reports([source.id for source in found])
        return [_view(s, r, is_current) for s, r in zip(found, reports, strict=True)]


def _view(source: Source, report: Report | None, is_current: bool) -> SourceView:
    if report is None or report.added_at != source.added_at:
        report = Report(source.added_at)
    return SourceView(
        id=source.id,
        network=source.network,
        handle=source.handle,
        status="catching_up" if report.status == "live" and not is_current else report.status,
        progress=report.progress,
        detail=report.detail,
        problem=report.problem,
        max_followers=source.max_followers,
        max_follows=source.max_follows,
    )


def _no_source(id_: str) -> NotFound:
    return NotFound(f"id: {id_!r} is not being watched")


async def set_handle(broadcaster: Broadcaster, handle: str) -> None:
    """Let the handle stand for the id. A name that was the old handle follows it."""
    before = await sources.set_handle(broadcaster.transaction, handle)
    if before and broadcaster.settings.name == before:
        broadcaster.configure(broadcaster.settings.changed({"name": handle}))


async def resolve(store: Store, name: str) -> str:
    """The id that a name in a path stands for: itself, unless it is only a handle."""
    handle = name.removeprefix("@").lower()
    if (
        "." not in handle
        or " " in handle
        or await sources.is_broadcaster(store.partition(name), name)
    ):
        return name
    claims = await all_of(sources.claims(partition, handle) for partition in store.partitions)
    return max((claim for own in claims for claim in own), default=(0, name))[1]
