"""One worker's share of the service: its loops, and the operations that span several steps."""

import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from typing import Self

from redqueen.live.delivery.drafts.queue import Claim
from redqueen.live.delivery.subscriptions import Subscriptions
from redqueen.live.delivery.webhook_sender import Sender
from redqueen.live.delivery.webhooks import Courier
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.engine import Engine
from redqueen.live.engine.lookout import Lookout
from redqueen.live.engine.ranks import edit_followers
from redqueen.live.engine.timers import TimerLoop
from redqueen.live.errors import Overloaded
from redqueen.live.ingest import events
from redqueen.live.ingest.queue import Ingest, check_not_ahead
from redqueen.live.loops import Tasks, all_of, forever
from redqueen.live.readiness import log_changes
from redqueen.store import broadcasters, log, lookout, webhooks
from redqueen.store.connection import Unavailable
from redqueen.store.database import Location, Store
from redqueen.store.graph import NewFollower
from redqueen.store.readiness import check_writable
from redqueen.store.transaction import Transaction

MOST_OVERDUE = 5.0
_FOLLOWS_AT_ONCE = 8_000
_NEW_ORIGIN_WORK = 10  # a follower, or an author not seen before, costs this many follows


def _take_followers(
    followers: Iterator[tuple[str, NewFollower]], work: int
) -> dict[str, NewFollower]:
    taken = {}
    for id_, follower in followers:
        taken[id_] = follower
        work -= len(follower.follows) + _NEW_ORIGIN_WORK
        if work <= 0:
            break
    return taken


class Service:
    def __init__(
        self,
        location: Location,
        allow_private_webhooks: bool,
        seed: int | None,
        log_bytes: int,
        public_url: str | None = None,
    ) -> None:
        self._tasks = Tasks()
        self.store = Store(location)
        self.engine = Engine(self.store, seed)
        self.engine.on_commit = self._after_commit
        self.engine.on_missing = self._after_missing
        self._lookouts = [Lookout(self.engine, p, log_bytes) for p in self.store.partitions]
        self._timers = [
            TimerLoop(self.engine, p, self._lookouts[p.index], self._tasks)
            for p in self.store.partitions
        ]
        self.ingest = Ingest(self.store, self._append)
        self.on_claim: Callable[[str, Claim], object] = lambda broadcaster, claim: None
        self.subscriptions = Subscriptions(self.engine)
        self.courier = Courier(self.engine, Sender(allow_private_webhooks), self._tasks, public_url)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        start = self._tasks.start
        start(forever("Ingest", self.ingest.run))
        start(forever("Readiness", partial(log_changes, self.store, self.trouble)))
        for partition in self.store.partitions:
            start(forever("Timers", self._timers[partition.index].run))
            start(forever("Lookout", self._lookouts[partition.index].run))
            start(forever("Alerts", partial(self.subscriptions.listen, partition.index)))
            start(forever("Webhooks", partial(self.courier.run, partition)))
        try:
            yield self
        finally:
            await self._tasks.cancel()
            await all_of(each.release() for each in self._lookouts)
            await self.store.close()

    async def overdue_by(self) -> float:
        """How late the earliest timer of any partition is, in seconds."""
        return max(await all_of(map(lookout.overdue_by, self.store.partitions)))

    async def trouble(self) -> str | None:
        """Why alerts cannot be relied on now, if anything is wrong."""
        try:
            await all_of(map(check_writable, self.store.partitions))
            overdue_by = await self.overdue_by()
        except Unavailable as error:
            return f"Redis is unavailable ({error})"
        if overdue_by > MOST_OVERDUE:
            return f"a timer is overdue by {overdue_by:.0f} seconds"
        idle = time.monotonic() - min(timers.checked_at for timers in self._timers)
        if idle > MOST_OVERDUE:
            return f"this worker has not checked the timers for {idle:.0f} seconds"
        return None

    async def page(self, after: str, limit: int) -> tuple[list[Broadcaster], str | None]:
        """Broadcasters in the order of their ids, and the id to go on after."""
        partitions = self.store.partitions
        listed = await all_of(broadcasters.ids_after(p, after, limit + 1) for p in partitions)
        ids = sorted(id_ for ids in listed for id_ in ids)
        wanted = set(ids[:limit])
        found = await all_of(
            self.engine.read_many(partition, [id_ for id_ in own if id_ in wanted])
            for partition, own in zip(partitions, listed, strict=True)
        )
        page = sorted((each for part in found for each in part), key=lambda each: each.id)
        return page, ids[limit - 1] if len(ids) > limit else None

    async def delete(self, broadcaster: str) -> None:
        deleted = await self.engine.change(broadcaster, Broadcaster.delete, deletes=True)
        partition = self.store.partition(broadcaster)
        await broadcasters.purge(partition, broadcaster)
        for webhook in deleted.state.webhooks:
            await webhooks.drop_deliveries(partition, webhook)

    async def add_followers(
        self, broadcaster: str, followers: Iterator[tuple[str, NewFollower]]
    ) -> Broadcaster:
        """In short transactions, so that a large graph holds up nobody's timer."""
        current, size = await self.engine.read(broadcaster), _FOLLOWS_AT_ONCE // _NEW_ORIGIN_WORK
        while part := _take_followers(followers, size):
            slots = current.state.slots
            edit = partial(edit_followers, changes=part)
            current = await self.engine.change(broadcaster, edit, grows=True)
            share_new = min(max(current.state.slots - slots, 0) / size, 1)
            size = int(_FOLLOWS_AT_ONCE / (1 + (_NEW_ORIGIN_WORK - 1) * share_new))
        return current

    async def report_post(self, broadcaster: str, post_id: str | None, at: float) -> Broadcaster:
        """The post joins the log, which keeps it in order with the stories around it."""
        partition, before = self.store.partition(broadcaster), await self.engine.read(broadcaster)
        check_not_ahead("at", at, before.now)
        seen_as = post_id and log.scoped_id(before.state.epoch + broadcaster, post_id)
        await self._append(
            log.Appender(partition), events.reported_post(broadcaster, post_id, seen_as, at)
        )
        return await self.engine.read(broadcaster)

    async def _append(self, appender: log.Appender, batch: log.Batch) -> log.Appended:
        partition = appender.partition
        await self._timers[partition.index].give_way()
        try:
            appended = await appender.append(batch)
        except log.TooManyUnsettled:
            raise Overloaded("events arrive faster than they can be counted; try again") from None
        self.engine.tails[partition.index].add(appended)
        if watch := self._lookouts[partition.index].watch:
            watch.appended(appended)
        return appended

    def _after_missing(self, transaction: Transaction) -> None:
        if watch := self._lookouts[transaction.partition.index].watch:
            watch.missing(transaction)

    def _after_commit(self, broadcaster: Broadcaster) -> None:
        transaction = broadcaster.transaction
        index = transaction.partition.index
        wait = transaction.wake_at - transaction.now
        self._timers[index].expect_timer(transaction.begun_at + wait)
        if watch := self._lookouts[index].watch:
            watch.committed(broadcaster)
        if claim := broadcaster.queue.claim:
            self.on_claim(broadcaster.id, claim)
        if broadcaster.fired:
            self.subscriptions.announce(broadcaster)
        if transaction.queues_deliveries:
            self.courier.expect_deliveries(index)
