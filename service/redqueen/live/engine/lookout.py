"""The lookout follows a partition's log, and wakes each broadcaster that a story makes due.

One worker has the job, by a lease. All that it knows comes from the checkpoints and the log, so any
other can take over, and two at once would only do the same work twice.
"""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from collections.abc import Callable, Coroutine

from redqueen.live.engine.alarms import Alarms
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.engine import Engine
from redqueen.live.errors import NotFound
from redqueen.live.loops import Breather, report, until_one_ends, wait_for
from redqueen.store import lookout
from redqueen.store.connection import Unavailable
from redqueen.store.log import Appended, Mark
from redqueen.store.lookout import CHANGES_AT_ONCE, LEASE_SECONDS, News, Progress
from redqueen.store.partition import Partition, in_slices
from redqueen.store.transaction import Conflict, Transaction

log = logging.getLogger(__name__)

_RENEWAL = LEASE_SECONDS / 3
_WRONG_CLOCK = 2.0  # seconds that the store's clock may go back unremarked
_READ_AT_ONCE = 100
_GRAPH_REST = 2e-6  # seconds for each origin, before a graph that keeps changing is read again
_CHECKPOINTS_AT_ONCE = 8


class Lookout:
    def __init__(self, engine: Engine, partition: Partition, log_bytes: int) -> None:
        self.watch: Watch | None = None  # while this worker has the lease
        self.on_alarm: Callable[[float], None] = lambda at: None
        self._engine = engine
        self._partition = partition.own_lane(8)
        self._log_bytes = log_bytes // len(engine.store.partitions)

    async def run(self) -> None:
        while not await self._hold_lease(Progress(), is_new=True):
            await asyncio.sleep(_RENEWAL)
        news = await lookout.news(self._partition, math.inf)
        self.watch = watch = Watch(self._engine, self._partition, news, self.on_alarm)
        try:
            await until_one_ends(self._renew(watch), *watch.loops())
        finally:
            self.watch = None

    async def release(self) -> None:
        with contextlib.suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_RENEWAL):
                await lookout.release_lease(self._partition)

    async def _renew(self, watch: "Watch") -> None:
        while True:
            await wait_for(watch.loaded, _RENEWAL)
            if not await self._hold_lease(watch.progress(), is_new=False):
                return
            watch.look_around()

    async def _hold_lease(self, progress: Progress, *, is_new: bool) -> bool:
        since = await lookout.hold_lease(self._partition, progress, self._log_bytes)
        if since is not None and since < -_WRONG_CLOCK:
            _warn_of_clock(-since)
            return is_new
        return since is not None


class Watch:
    """One spell of duty. It ends at any sign that the store has gone back, and a new one begins."""

    def __init__(
        self, engine: Engine, partition: Partition, news: News, on_alarm: Callable[[float], None]
    ) -> None:
        self.loaded = asyncio.Event()
        self._engine, self._partition, self._on_alarm = engine, partition, on_alarm
        self._tail = engine.tails[partition.index]
        self._rollbacks = self._tail.rollbacks
        self._alarms = Alarms()
        self._mark, self._position = news.mark, news.mark.end  # the log's end, and how far heard
        self._heard_until = self._latest_time = news.now
        self._clock_offset = news.now - time.monotonic()
        self._last_change = 0  # those up to this number are in `_known` or `_changed`
        self._changes_at_start = news.last_change
        self._known: dict[str, int] = {}  # the change that each alarm was set from
        self._changed: dict[str, int] = {}  # the first change of each that is still to be read
        self._reading: dict[str, int] = {}  # the same, of those that are being read
        self._resting_until: dict[str, float] = {}
        self._is_loading = self._has_news = True
        self._to_follow, self._to_read, self._to_checkpoint = (asyncio.Event() for _ in range(3))

    def loops(self) -> list[Coroutine[None, None, None]]:
        return [self._follow(), self._read_changed(), self._checkpoint(), self._await_nudges()]

    def appended(self, appended: Appended) -> None:
        if len(appended.rows):
            self._note_time(appended.mark.stamp, time.monotonic())
            self._note_mark(appended.mark)

    def committed(self, broadcaster: Broadcaster) -> None:
        transaction = broadcaster.transaction
        if transaction.change == self._last_change + 1:
            self._last_change += 1
        if broadcaster.deleted:
            self.missing(transaction)
            return
        self._set_alarm(broadcaster, is_checkpoint=True)
        if not self._alarms.knows_graph(broadcaster):
            self._note_change(broadcaster.id, transaction.change)

    def missing(self, transaction: Transaction) -> None:
        if transaction.id in self._known:
            self._alarms.silence(transaction.id)
            self._note_change(transaction.id, self._last_change)

    def due(self, most: int, passing_over: list[str]) -> list[str]:
        return self._alarms.due(self._now(), most, passing_over)

    def next_alarm(self, passing_over: list[str]) -> float:
        """By the monotonic clock."""
        return self._alarms.earliest(passing_over) - self._clock_offset

    def look_around(self) -> None:
        self._has_news = True
        self._to_follow.set()
        self._to_checkpoint.set()

    def progress(self) -> Progress:
        if self._is_loading:
            return Progress()
        done_until = min(self._heard_until, self._alarms.earliest([]))
        settled = int(min(self._position, self._alarms.first_unread()))
        unread = itertools.chain(self._changed.values(), self._reading.values())
        return Progress(done_until, settled, min(unread, default=self._last_change + 1) - 1)

    async def _await_nudges(self) -> None:
        async for _ in lookout.nudges(self._partition):
            self._has_news = True
            self._to_follow.set()

    async def _follow(self) -> None:
        while self._tail.rollbacks == self._rollbacks:
            self._to_follow.clear()
            if self._has_news and not await self._take_news():
                return
            if self._position < self._mark.end:
                with contextlib.suppress(Conflict):
                    await self._hear_some_rows()
                await asyncio.sleep(0)
            elif not self._has_news:
                self._heard_until = self._now()
                await self._to_follow.wait()

    async def _take_news(self) -> bool:
        """Returns whether the store has only moved forward."""
        self._has_news = False
        end, last_change, latest_time = self._mark.end, self._last_change, self._latest_time
        news = await lookout.news(self._partition, last_change)
        if news.now < latest_time - _WRONG_CLOCK:
            _warn_of_clock(latest_time - news.now)
            return False
        self._clock_offset -= 1e-5  # the two clocks may drift apart
        self._note_time(news.now, time.monotonic())
        self._note_mark(news.mark)
        for broadcaster, change in news.changed.items():
            if change > self._known.get(broadcaster, -1):
                self._note_change(broadcaster, change)
        is_all = len(news.changed) < CHANGES_AT_ONCE
        reached = news.last_change if is_all else max(news.changed.values())
        self._last_change = max(self._last_change, reached)
        self._has_news |= not is_all
        if self._is_loading:
            self._to_read.set()
        return news.mark.end >= end and news.last_change >= last_change

    async def _hear_some_rows(self) -> None:
        mark = self._mark
        self._position = first = max(self._position, mark.settled)
        if first >= mark.end:
            return
        window = await self._tail.window(first, mark)
        if self._position != first:
            return
        start, breather = 0, Breather()
        while start < len(window.at) and not (start and breather.is_due):
            stop = int(window.arrival.searchsorted(window.arrival[start], "right"))
            self._alarms.hear(window, start, stop)
            start = stop
        self._position = first + start
        self._heard_until = max(self._heard_until, float(window.arrived[start - 1]))
        self._latest_time = max(self._latest_time, float(window.arrived[start - 1]))
        self._on_alarm(self.next_alarm([]))

    async def _read_changed(self) -> None:
        """Set the alarms of those that another worker has changed, or whose graph has changed."""
        while True:
            self._to_read.clear()
            now = time.monotonic()
            self._resting_until = {id_: at for id_, at in self._resting_until.items() if at > now}
            awake = (id_ for id_ in self._changed if id_ not in self._resting_until)
            if ids := list(itertools.islice(awake, _READ_AT_ONCE)):
                self._reading = {id_: self._changed.pop(id_) for id_ in ids}
                known = {id_: self._known.get(id_) for id_ in ids}
                async for snapshot in self._engine.snapshots(self._partition, ids):
                    await self._read(snapshot, known[snapshot.id])
                self._reading = {}
                await self._alarms.reach.merge()
                self._on_alarm(self.next_alarm([]))
                continue
            if self._is_loading and self._last_change >= self._changes_at_start:
                self._is_loading = False
                self.loaded.set()
            rest = min(self._resting_until.values()) - now if self._changed else math.inf
            await wait_for(self._to_read, min(rest, 60))

    async def _read(self, snapshot: Transaction, known_before: int | None) -> None:
        id_, alarms = snapshot.id, self._alarms

        async def take(broadcaster: Broadcaster) -> None:
            if broadcaster.transaction.change < self._known.get(id_, 0):
                raise Conflict
            if not alarms.knows_graph(broadcaster):
                self._resting_until[id_] = time.monotonic() + broadcaster.state.slots * _GRAPH_REST
                await alarms.learn_graph(broadcaster)
            self._set_alarm(broadcaster, is_checkpoint=False)

        try:
            await self._engine.peek(id_, take, snapshot)
        except Conflict:
            self._resting_until.setdefault(id_, time.monotonic() + 0.01)
            self._note_change(id_, self._reading[id_])
        except NotFound:
            if self._known.get(id_) == known_before:
                self._known.pop(id_, None)
                alarms.forget(id_)
            else:  # this worker has created it since the snapshot
                self._note_change(id_, self._reading[id_])
        except Unavailable:
            raise
        except Exception as error:
            self._known[id_] = snapshot.change
            self._fail(id_, error, snapshot.unread_from)

    async def _checkpoint(self) -> None:
        """Keep the unsettled end of the log short, since every read passes over it."""
        while True:
            await self._to_checkpoint.wait()
            self._to_checkpoint.clear()
            for ids in in_slices(self._alarms.behind(self._now()), _CHECKPOINTS_AT_ONCE):
                advanced = await self._engine.advance_many(self._partition, ids)
                for id_, error in advanced.failed.items():
                    self._fail(id_, error)

    def _set_alarm(self, broadcaster: Broadcaster, *, is_checkpoint: bool) -> None:
        transaction = broadcaster.transaction
        self._known[broadcaster.id] = transaction.change
        self._alarms.set(broadcaster, is_checkpoint=is_checkpoint)
        self._note_time(transaction.now, transaction.begun_at)
        self._note_mark(transaction.mark)
        if transaction.mark.end < self._position:  # it has yet to hear the rows since
            self._position = transaction.mark.end
            self._to_follow.set()

    def _fail(self, broadcaster: str, error: Exception, unread_from: float = math.inf) -> None:
        report("A broadcaster's timer", error)
        self._known.setdefault(broadcaster, 0)
        self._alarms.set_failing(broadcaster, self._now(), unread_from, self._mark.end)

    def _note_change(self, broadcaster: str, change: int) -> None:
        self._changed[broadcaster] = min(self._changed.get(broadcaster, change), change)
        self._to_read.set()

    def _note_mark(self, mark: Mark) -> None:
        if mark.end > self._mark.end:
            self._to_follow.set()
        if (mark.end, mark.settled) > (self._mark.end, self._mark.settled):
            self._mark = mark

    def _note_time(self, now: float, received_at: float) -> None:
        # A reply is late by an unknown time, so the largest offset is the truest.
        self._clock_offset = max(self._clock_offset, now - received_at)
        self._latest_time = max(self._latest_time, now)

    def _now(self) -> float:
        return time.monotonic() + self._clock_offset


def _warn_of_clock(seconds: float) -> None:
    log.warning(
        "Redis's clock has gone back by %.0f seconds. Whatever it dated later than now is taken "
        "to have happened now, and alerts go on",
        seconds,
    )
