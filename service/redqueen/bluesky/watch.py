"""From accounts to alerts: load the audiences, then pass the stream on to the service in order."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from redqueen.bluesky.audience import Audience
from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.feeds import events_for
from redqueen.bluesky.network import Network
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.position import Position, Status
from redqueen.bluesky.records import DAY, SECOND, Record, Story, now
from redqueen.bluesky.sample import Sample
from redqueen.bluesky.service import Service
from redqueen.bluesky.state import State
from redqueen.bluesky.stream import Batch, Host, Stream
from redqueen.bluesky.xrpc import for_each
from redqueen_client import Event, NotFound

# A record this much older than its arrival is an import, or a repair sending it once more.
_OLDEST_STORY = 2 * DAY
# A load that takes longer has missed follows, which a replay from its start makes good.
_QUICK_LOAD = 60 * SECOND
_GAP_MARGIN = 60 * SECOND
_GAP_CHECK_SECONDS = 5.0
_FRESH_BATCH_SECONDS = 2.0

_STATUS_NOTES: dict[Status, str] = {
    "live": "Live: following the stream.",
    "catching_up": "Catching up with the stream; alerts are held.",
    "stale": "Nothing new comes from the stream; alerts are held.",
}


class Watcher:
    def __init__(
        self,
        samples: Sequence[Sample],
        network: Network,
        service: Service,
        state: State,
        observer: Observer,
    ) -> None:
        self._samples = samples
        self._feeds = [sample.feeds for sample in samples]
        self._audiences = [Audience(sample, observer) for sample in samples]
        self._network = network
        self._service = service
        self._state = state
        self._observer = observer
        self._status: Status | None = None
        self._saved: Position | None = None
        # For each account, the time up to which none of its posts can have been missed.
        self._watched_until: dict[str, int] = {}
        self._has_gap = True

    async def run(self, hosts: Sequence[Host], timeout: float) -> NoReturn:
        """Watch until cancelled, or until something fails that waiting will not mend."""
        try:
            stream = Stream(hosts, await self._load(), timeout, self._observer)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(stream.run())
                # Listen first: whoever sees the audience may count on the stream being heard.
                await stream.tried.wait()
                await self._register()
                tasks.create_task(self._service.keep_listing_broadcasters())
                for sample, audience in zip(self._samples, self._audiences, strict=True):
                    tasks.create_task(audience.keep_current())
                    tasks.create_task(self._service.show_alerts(sample.account))
                await self._pass_on(stream)
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            await self._service.lapse()

    async def _load(self) -> Position | None:
        """Load every audience, and say where the stream must resume."""
        began = now()
        positions = []
        for sample in self._samples:
            did, roster = sample.account.did, sample.roster
            state = await self._service.hold(sample.account)
            if state is None and roster.position():
                roster.forget()  # the broadcaster was deleted, so this is a fresh start
            if position := roster.position():
                positions.append(position)
                self._watched_until[did] = position.time - _GAP_MARGIN
            elif state and state.last_post_at:
                self._watched_until[did] = round(state.last_post_at.timestamp() * SECOND) + 1
        for sample in self._samples:
            await sample.load(self._observer)
        if now() - began > _QUICK_LOAD:
            positions.append(Position(began))
        return min(positions, key=lambda position: position.time, default=None)

    async def _register(self) -> None:
        for sample in self._samples:
            await self._service.register(sample.account, sample.feeds)
        await self._service.list_broadcasters()

    async def _pass_on(self, stream: Stream) -> NoReturn:
        while True:
            batch = await stream.take()
            taken_at = time.monotonic()
            live = batch.status == "live"
            if not live:
                self._has_gap = True
                await self._report(batch.status)
            await self._apply(batch.records)
            if live:
                await self._close_gap(batch)
            if batch.position and batch.position != self._saved:
                for sample in self._samples:
                    sample.roster.save_position(batch.position)
                self._saved = batch.position
            # After an outage or a delay, more is waiting than this batch knew of.
            fresh = taken_at > max(self._service.back_at, time.monotonic() - _FRESH_BATCH_SECONDS)
            if live and fresh:
                await self._report("live")

    async def _report(self, status: Status) -> None:
        try:
            await self._service.report(status)
        except NotFound:
            await self._restore()
            return
        if status != self._status:
            self._observer.note(_STATUS_NOTES[status])
        self._status = status

    async def _restore(self) -> None:
        self._observer.note("The service no longer has a broadcaster; creating it again.")
        await self._register()

    async def _apply(self, records: Sequence[Record]) -> None:
        stories: list[Story] = []
        for record in records:
            if isinstance(record, Story):
                stories.append(record)
            elif touched := [a for a in self._audiences if a.is_touched_by(record)]:
                await self._send(stories)
                stories = []
                for audience in touched:
                    await audience.apply(record)
        await self._send(stories)

    async def _send(self, stories: Sequence[Story]) -> None:
        """Send what these stories mean for the feeds as they are now, and nothing twice."""
        for feeds in self._feeds:
            if feeds.changed:
                try:
                    await self._service.publish(feeds)
                except NotFound:
                    await self._restore()
        events: dict[str, Event] = {
            event["id"]: event
            for story in stories
            if story.arrived - story.at < _OLDEST_STORY
            for event in events_for(story, self._feeds, self._service.broadcasters)
            if not self._state.was_sent(event["id"])
        }
        if events:
            await self._service.send(list(events.values()))
            self._state.mark_sent(events, now())

    async def _close_gap(self, batch: Batch) -> None:
        """Before going live, look for own posts that the replay did not have."""
        if self._has_gap:
            await self._send(await self._own_posts())
            self._has_gap = False
        if batch.position:
            since = batch.position.time - _GAP_MARGIN
            self._watched_until = {feeds.account: since for feeds in self._feeds}

    async def _own_posts(self) -> list[Story]:
        """Oldest first, as far as the API tells in time."""
        found: list[Story] = []

        async def ask(did: str) -> None:
            since = self._watched_until[did]
            with suppress(TimeoutError, ConnectorError):
                async with asyncio.timeout(_GAP_CHECK_SECONDS):
                    found.extend(await self._network.stories(did, since, replies=False))

        await for_each(self._watched_until, ask)
        return sorted((story for story in found if story.top_level), key=lambda story: story.at)
