"""One watched account: loading its audience, keeping that current, and its feed's lease."""

import asyncio
import itertools
import math
from contextlib import suppress
from typing import NoReturn

from msgspec import Struct

from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.network import Account, Network
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.position import Status
from redqueen.bluesky.records import DAY, SECOND, Story, now
from redqueen.bluesky.sample import LISTING, READING, Limits, Sample
from redqueen.core.sources import Report, Sink, Source, SourceError

_CHECK_EVERY = 15.0
_FIRST_PAUSE = 1.0
_LONGEST_PAUSE = 60.0
_GAP_CHECK_SECONDS = 5.0
_RECHECK_HANDLE_AFTER = 45 * SECOND
_FOLLOWERS_AT_ONCE = 25

_TELLING = "Setting up their feeds"
# Where each step of a load begins and ends on the progress bar.
_STEPS = {LISTING: (0.0, 0.1), READING: (0.1, 0.9), _TELLING: (0.9, 1.0)}


class Standing(Struct, frozen=True):
    """What a later run needs to know of an account, beside its roster."""

    added_at: float
    since: int
    """When the load began. No story that came before it counts."""
    registered: bool = False
    """Whether the service has the audience, but for the `untold` followers."""
    untold: frozenset[str] = frozenset()


class _Loading(Observer):
    def __init__(self) -> None:
        self.share = 0.0
        self.detail = f"{LISTING}."
        self.failure: SourceError | None = None

    def progress(self, task: str, done: int, total: int | None) -> None:
        start, end = _STEPS[task]
        share = start + (end - start) * min(done / (total or math.inf), 1)
        self.detail = f"{task}: {done:,}{f' of {total:,}' if total else ''}."
        if share > self.share:  # a retry that only gets as far as before has mended nothing
            self.share, self.failure = share, None


class WatchedAccount:
    def __init__(
        self,
        source: Source,
        standing: Standing,
        sample: Sample,
        network: Network,
        sink: Sink,
        observer: Observer,
        turn_to_tell: asyncio.Lock,
    ) -> None:
        self.did = source.id
        self.source = source
        self.sample = sample
        self.since = standing.since
        self.registered = standing.registered
        self.stream_is_here = asyncio.Event()
        """Set once the stream has no more stories from before the load."""
        self.idle = asyncio.Event()
        self.wanted = asyncio.Event()
        self.watched_until = standing.since
        """The time up to which none of its posts can have been missed."""
        self.has_gap = True
        self.lease: Status | None = None
        self.leased_at = -math.inf
        self._network = network
        self._sink = sink
        self._observer = observer
        self._turn_to_tell = turn_to_tell
        self._loading = _Loading()
        self._awaits_stream = False
        self._summary = sample.summary()
        self._telling: set[str] = set()
        self._claimed_handle: str | None = None
        self._handle_checks = [now() + DAY if not self.registered else 0]
        sample.on_outdated = self.wanted.set

    def standing(self) -> Standing:
        untold = self.sample.changed | self._telling if self.registered else ()
        return Standing(self.source.added_at, self.since, self.registered, frozenset(untold))

    def update(self, source: Source) -> None:
        self.source = source
        self.sample.account = Account(source.id, source.handle)
        self.sample.limits = Limits(source.max_followers, source.max_follows)
        self.wanted.set()

    def renamed(self, claimed: str | None) -> None:
        """The API lags the stream, so it is asked twice."""
        self._claimed_handle = claimed
        self._handle_checks = [0, now() + _RECHECK_HANDLE_AFTER]
        self.wanted.set()

    def feed_status(self, stream: Status) -> Status:
        if self.registered:
            return "catching_up" if stream == "live" and self.has_gap else stream
        return "stale" if self._loading.failure or stream == "stale" else "catching_up"

    def report(self, stream_trouble: SourceError | None) -> Report:
        added_at, loading = self.source.added_at, self._loading
        share = 1.0 if self.registered else round(loading.share, 3)
        needs_stream = self.registered or self._awaits_stream
        if failure := stream_trouble if needs_stream else loading.failure:
            return Report(added_at, "failing", share, str(failure), failure.problem)
        if not self.registered:
            return Report(added_at, "loading", share, loading.detail)
        return Report(
            added_at, "live" if self.lease == "live" else "catching_up", 1.0, self._summary
        )

    async def run(self) -> NoReturn:
        """Load the audience. Then read what changes call for, and what has grown old."""
        pause = _FIRST_PAUSE
        while True:
            self.wanted.clear()
            self.idle.clear()
            try:
                await (self._refresh() if self.registered else self._load())
            except SourceError as error:
                self._fail(error)
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            pause = _FIRST_PAUSE
            if not self.wanted.is_set():
                self.idle.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_EVERY):
                    await self.wanted.wait()

    async def tell_changes(self) -> None:
        """Tell the service of a few members that changed: all accounts' stories wait for this."""
        try:
            await self._tell_some()
        except SourceError as error:
            self.registered, self.has_gap = False, True  # so that it is set up anew
            self._fail(error)
            self.wanted.set()

    async def own_posts(self) -> list[Story]:
        """Those that a replay may have lacked, as far as the API tells in time."""
        with suppress(TimeoutError, ConnectorError):
            async with asyncio.timeout(_GAP_CHECK_SECONDS):
                found = await self._network.stories(self.did, self.watched_until, replies=False)
                return sorted((story for story in found if story.top_level), key=lambda s: s.at)
        return []

    async def _load(self) -> None:
        sample = self.sample
        if last_post_at := await self._sink.last_post_at(self.did):
            self.watched_until = round(last_post_at * SECOND) + 1
        await sample.refresh(self._loading)
        sample.check()
        self._awaits_stream = True
        await self.stream_is_here.wait()
        self._awaits_stream = False
        async with self._turn_to_tell:
            sample.changed |= sample.members | await self._sink.followers(self.did)
            total = len(sample.changed)
            while sample.changed:
                await self._tell_some()
                self._loading.progress(_TELLING, max(total - len(sample.changed), 0), total)
        self.registered, self._summary, self._loading = True, sample.summary(), _Loading()

    async def _refresh(self) -> None:
        await self._check_handle()
        await self.sample.refresh(Observer())
        self._summary = self.sample.summary()

    async def _check_handle(self) -> None:
        if self._handle_checks[0] > now():
            return
        claimed, self._handle_checks = self._claimed_handle, self._handle_checks[1:]
        if not self._handle_checks:
            self._claimed_handle, self._handle_checks = None, [now() + DAY]
        handle = await self._network.handle_of(self.did, claimed)
        if handle and handle != self.source.handle:
            self._observer.note(f"{self.source.handle} is now {handle}.")
            await self._sink.rename(self.did, handle)

    async def _tell_some(self) -> None:
        sample = self.sample
        some = self._telling = set(itertools.islice(sample.changed, _FOLLOWERS_AT_ONCE))
        sample.changed -= some
        present = {did: list(sample.followers.authors(did)) for did in some & sample.members}
        await self._sink.edit_followers(self.did, present, some - present.keys())
        self._telling = set()

    def _fail(self, error: SourceError) -> None:
        if self.registered:
            self._observer.note(f"{error} Going on with the audience as it was.")
        else:
            self._loading.failure = error
