"""One run of the connector: it passes the stream on to the service in order, for all accounts."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from redqueen.bluesky import leases
from redqueen.bluesky.account import WatchedAccount
from redqueen.bluesky.audiences import GAP_MARGIN, Audiences
from redqueen.bluesky.errors import Unreachable
from redqueen.bluesky.feeds import Samples, events_for
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.position import Position, Status
from redqueen.bluesky.records import Record, Rename, Story
from redqueen.bluesky.saved import Saved
from redqueen.bluesky.stream import Batch, Host, Stream
from redqueen.core.sources import FeedEvent, Report, Sink

_FRESH_BATCH_SECONDS = 2.0
_SOURCES_EVERY = 0.25
_SAVE_EVERY = 1.0
_RELIST_EVERY = 30.0
_LEAVING_SECONDS = 3.0
_LONGEST_CATCH_UP = 600.0  # then the leases lapse, so that a notice says that alerts are held
_KEPT_DURING_LOADS = 50_000  # stories: several minutes of the whole network's
_RECORDS_IN_A_TURN = 100  # then the worker's other tasks, such as its timers, have theirs

_SILENT = Unreachable("Nothing new comes from Bluesky's stream, so alerts are held.")
_BEHIND = Unreachable(
    "The stream has been behind for over ten minutes, so alerts are held. If this lasts, check"
    " this machine's clock."
)


class Watcher:
    def __init__(self, audiences: Audiences, sink: Sink, saved: Saved, observer: Observer) -> None:
        self._audiences = audiences
        self._sink = sink
        self._saved = saved
        self._observer = observer
        self._position: Position | None = None
        self._broadcasters: set[str] = set()
        self._reports: dict[str, Report] = {}
        self._tasks = asyncio.TaskGroup()
        self._running: dict[WatchedAccount, asyncio.Task[NoReturn]] = {}
        self._gap_checks: dict[WatchedAccount, asyncio.Task[list[Story]]] = {}
        self._registered: set[WatchedAccount] = set()
        self._during_loads: deque[Story] = deque(maxlen=_KEPT_DURING_LOADS)
        self._saving = asyncio.Lock()
        self._sources_at = self._listed_at = -math.inf
        self._live_at = time.monotonic()

    async def run(self, hosts: Sequence[Host], position: Position | None, timeout: float) -> None:
        """Watch until there is no source, or one that needs a new run."""
        self._position = position
        since = min(account.since for account in self._audiences)
        since = max(since, position.time - GAP_MARGIN) if position else since
        stream = Stream(hosts, position, since, timeout, self._observer)
        try:
            async with self._tasks:
                helpers = [self._tasks.create_task(w) for w in (stream.run(), self._keep_saving())]
                for account in self._audiences:
                    self._start(account)
                while await self._follow_sources():
                    await self._pass_on(stream)
                for task in (*helpers, *self._running.values(), *self._gap_checks.values()):
                    task.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        except asyncio.CancelledError:
            await self._leave()
            raise
        await self._save()

    async def _leave(self) -> None:
        """The leases stay, lapsed, as nobody will see the accounts' posts from now on."""
        with suppress(Exception):
            async with asyncio.timeout(_LEAVING_SECONDS):
                await self._save()
                await leases.renew(self._sink, list(self._audiences), "stale")

    async def _save(self) -> None:
        async with self._saving:
            await self._saved.save(self._audiences, self._position)

    async def _keep_saving(self) -> NoReturn:
        while True:
            await asyncio.sleep(_SAVE_EVERY)
            await self._save()

    def _start(self, account: WatchedAccount) -> None:
        self._broadcasters.add(account.did)
        self._running[account] = self._tasks.create_task(account.run())

    def _stop(self, account: WatchedAccount) -> None:
        del self._audiences.accounts[account.did]
        self._forget_gap_check(account)
        running = self._running.pop(account)
        running.cancel()

        async def close() -> None:
            await asyncio.wait([running])
            await account.sample.close()

        self._tasks.create_task(close())

    async def _follow_sources(self) -> bool:
        """Watch the accounts that the service now names. False if this run should end."""
        if time.monotonic() - self._listed_at > _RELIST_EVERY:
            self._broadcasters, self._listed_at = await self._sink.broadcasters(), time.monotonic()
        if time.monotonic() - self._sources_at < _SOURCES_EVERY:
            return True
        sources = {source.id: source for source in await self._sink.sources()}
        self._sources_at = time.monotonic()
        for account in self._audiences:
            source = sources.get(account.did)
            if source is None or source.added_at != account.source.added_at:
                self._stop(account)
            elif source != account.source:
                account.update(source)
        for did in sources.keys() - self._audiences.accounts.keys():
            if self._audiences.needs_restoring(sources[did]):
                return False
            self._start(self._audiences.add(sources[did]))
        return bool(sources)

    async def _pass_on(self, stream: Stream) -> None:
        batch = await stream.take()
        taken_at, accounts = time.monotonic(), list(self._audiences)
        live = batch.status == "live" and stream.tried
        status: Status = "catching_up" if batch.status == "live" and not live else batch.status
        trouble = stream.trouble or (_SILENT if status == "stale" else None)
        if live:
            self._live_at = taken_at
        else:
            if taken_at - self._live_at > _LONGEST_CATCH_UP:
                status, trouble = "stale", trouble or _BEHIND
            for account in accounts:
                account.has_gap = True
                self._forget_gap_check(account)
            await leases.renew(self._sink, accounts, status)
        await self._apply(batch.records)
        self._position = batch.position
        if stream.tried:
            self._let_register(accounts, batch)
        if live:
            await self._close_gaps(accounts, batch)
        # After a delay, more is waiting than this batch knew of.
        if live and time.monotonic() - taken_at < _FRESH_BATCH_SECONDS:
            await leases.renew(self._sink, accounts, "live")
        await self._report({account.did: account.report(trouble) for account in accounts})

    def _let_register(self, accounts: Sequence[WatchedAccount], batch: Batch) -> None:
        """A new account gets its followers only when the others' backlog can no longer reach it."""
        reached = min(account.since for account in accounts)
        reached = max(reached, batch.position.time) if batch.position else reached
        for account in accounts:
            if batch.status == "live" or account.since <= reached:
                account.stream_is_here.set()

    async def _apply(self, records: Sequence[Record]) -> None:
        audiences, found = self._audiences, []
        feeds, accounts, samples = audiences.followers.feeds, audiences.accounts, self._samples()
        before, self._registered = self._registered, {a for a in audiences if a.registered}
        is_loading = len(self._registered) < len(accounts)
        if self._registered - before or not is_loading:
            records = [*self._during_loads, *records]
            self._during_loads.clear()
        for count, record in enumerate(records, 1):
            if isinstance(record, Story):
                if audiences.are_waiting_for(record):
                    found.append((record, events_for(record, feeds, samples, self._broadcasters)))
                elif is_loading:
                    self._during_loads.append(record)
            elif isinstance(record, Rename):
                if record.did in accounts:
                    accounts[record.did].renamed(record.handle)
            elif audiences.is_touched_by(record):
                await audiences.apply(record)
                samples = self._samples()
            if count % _RECORDS_IN_A_TURN == 0:
                await asyncio.sleep(0)
        for account in audiences:
            if account.registered and account.sample.changed:
                await account.tell_changes()
        await self._send({story: events for story, events in found if events})

    def _samples(self) -> Samples:
        return {account.did: account.sample.members for account in self._audiences}

    async def _send(self, events: dict[Story, list[FeedEvent]]) -> None:
        if stories := await self._saved.sent.unsent(list(events)):
            await self._sink.send([event for story in stories for event in events[story]])
            self._saved.sent.mark(stories)

    async def _close_gaps(self, accounts: Sequence[WatchedAccount], batch: Batch) -> None:
        """Before an account goes live, look for own posts that the replay did not have."""
        feeds = self._audiences.followers.feeds
        for account in accounts:
            check = self._gap_checks.get(account)
            if not account.has_gap and batch.position:
                account.watched_until = max(account.since, batch.position.time - GAP_MARGIN)
            elif check is None and account.registered:
                self._gap_checks[account] = self._tasks.create_task(self._check_gap(account))
            elif check and check.done():
                await self._send({post: events_for(post, feeds, {}, ()) for post in check.result()})
                del self._gap_checks[account]
                account.has_gap = False

    async def _check_gap(self, account: WatchedAccount) -> list[Story]:
        async with self._saving:  # first, so that an account that was live is never loaded anew
            if not self._saved.has(account):
                await self._saved.save(self._audiences, self._position)
        return await account.own_posts()

    def _forget_gap_check(self, account: WatchedAccount) -> None:
        if check := self._gap_checks.pop(account, None):
            check.cancel()

    async def _report(self, reports: dict[str, Report]) -> None:
        dids = reports.keys() | self._reports.keys()
        if news := {d: reports.get(d) for d in dids if reports.get(d) != self._reports.get(d)}:
            await self._sink.report(news)
            self._reports = reports
