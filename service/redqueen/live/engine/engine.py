"""Reads broadcasters, and changes them in transactions, again if another worker got there first."""

import asyncio
import contextlib
import inspect
import random
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from redqueen.core.settings import Settings
from redqueen.live import metrics
from redqueen.live.engine import alerts, feed_watch
from redqueen.live.engine.broadcaster import Broadcaster, create
from redqueen.live.engine.reading import read_log
from redqueen.live.errors import NotFound, Overloaded, no_broadcaster
from redqueen.live.loops import Breather, all_of
from redqueen.store import broadcasters, origins
from redqueen.store.connection import Unavailable
from redqueen.store.database import Store
from redqueen.store.partition import Partition
from redqueen.store.records import State
from redqueen.store.tail import Tail
from redqueen.store.transaction import (
    Conflict,
    Transaction,
    ask_for_turn,
    begin,
    commit,
    new_version,
)
from redqueen.store.weights import WeightCache

T = TypeVar("T")
Action = Callable[[Broadcaster], Awaitable[Any] | Any]
Look = Callable[[Broadcaster], Awaitable[T]]
_Runner = Callable[[Iterable[Awaitable[Broadcaster | None]]], Awaitable[list[Broadcaster | None]]]
_PATIENCE = 10.0
_READ_AT_ONCE = 100


class Advanced(NamedTuple):
    again: list[str]  # have more to do, or lost a race
    failed: dict[str, Exception]


async def _itself(broadcaster: Broadcaster) -> Broadcaster:
    return broadcaster


async def _in_turn(work: Iterable[Awaitable[T]]) -> list[T]:
    results, breather = [], Breather()
    for each in work:
        results.append(await each)
        await breather.pause()
    return results


class Engine:
    def __init__(self, store: Store, seed: int | None) -> None:
        self.store = store
        self.tails = [Tail(partition) for partition in store.partitions]
        self.on_commit: Callable[[Broadcaster], None] = lambda broadcaster: None
        self.on_missing: Callable[[Transaction], None] = lambda transaction: None
        self._weights = WeightCache()
        self._seeds = random.SystemRandom() if seed is None else random.Random(seed)
        # Locks only spare this worker races with itself. Correctness rests on the commit's check.
        self._locks: dict[str, asyncio.Lock] = {}
        self._users: Counter[str] = Counter()

    def is_busy(self, broadcaster: str) -> bool:
        return broadcaster in self._locks

    async def read(self, broadcaster: str) -> Broadcaster:
        """The broadcaster, showing every event that was acknowledged before this call."""
        return await self.view(broadcaster, _itself)

    async def read_many(self, partition: Partition, ids: Sequence[str]) -> list[Broadcaster]:
        found = []
        async for snapshot in self.snapshots(partition, ids):
            with contextlib.suppress(NotFound):
                found.append(await self.view(snapshot.id, _itself, snapshot))
        return found

    async def view(self, id_: str, look: Look[T], snapshot: Transaction | None = None) -> T:
        """Like `read`, but returns what `look` finds. That may run twice, and may read more."""

        async def look_unless_due(broadcaster: Broadcaster) -> T:
            if broadcaster.needs_commit:
                raise Conflict
            broadcaster.scheduler.take_higher_price(broadcaster.now)
            return await look(broadcaster)

        try:
            return await self.peek(id_, look_unless_due, snapshot)
        except Conflict:
            return await self.call(id_, look)

    async def peek(self, id_: str, look: Look[T], snapshot: Transaction | None = None) -> T:
        """One try at a view, which never commits, and so may raise `Conflict`."""
        if self.is_busy(id_):
            snapshot = None  # it would be out of date by the time its lock is free
        async with self._locked(id_):
            transaction = snapshot or (await self._begin(self.store.partition(id_), [id_]))[0]
            if not transaction.state:
                raise no_broadcaster(id_)
            return await look(await self._open(transaction, transaction.state))

    async def snapshots(
        self, partition: Partition, ids: Sequence[str]
    ) -> AsyncIterator[Transaction]:
        breather = Breather()
        while ids:
            transactions = await self._begin(partition, ids[:_READ_AT_ONCE])
            ids = ids[len(transactions) :]
            for transaction in transactions:
                yield transaction
                await breather.pause()

    async def change(
        self,
        broadcaster: str,
        action: Action | None = None,
        *,
        create_with: Settings | None = None,
        grows: bool = False,
        deletes: bool = False,
    ) -> Broadcaster:
        """Apply `action`, which may run more than once and must only queue its writes."""
        partition = self.store.partition(broadcaster)
        deadline = time.monotonic() + _PATIENCE
        losses, version = 0, new_version()
        async with self._locked(broadcaster):
            while time.monotonic() < deadline:
                if losses >= 2:
                    await ask_for_turn(partition, broadcaster, version)
                (transaction,) = await self._begin(partition, [broadcaster])
                transaction.new_version = version
                if transaction.half_deleted:
                    await broadcasters.purge(partition, broadcaster)
                    continue
                if not (state := transaction.state):
                    if not create_with:
                        self.on_missing(transaction)
                        raise no_broadcaster(broadcaster)
                    state = create(transaction, create_with, self.new_seed(broadcaster))
                if deletes:  # so that even one that cannot read the log can be deleted
                    transaction.unread_from = transaction.mark.end
                with contextlib.suppress(Conflict):
                    changed = await self._prepare(transaction, state, action)
                    if all(await commit([transaction], grows=grows)):
                        self._committed(changed)
                        changed.scheduler.take_higher_price(changed.now)
                        return changed
                losses += 1
                await asyncio.sleep(random.uniform(0, min(0.002 * losses, 0.05)))
        raise Overloaded("too many changes to this broadcaster at once; try again")

    async def call(self, broadcaster: str, action: Look[T]) -> T:
        """Like `change`, but returns what the run of `action` that was committed returned."""
        results = []

        async def keep_result(each: Broadcaster) -> None:
            results.append(await action(each))

        await self.change(broadcaster, keep_result)
        return results[-1]

    async def advance_many(self, partition: Partition, ids: Sequence[str]) -> Advanced:
        """Give each a new checkpoint, in one try, leaving time for other work in between."""
        async with self._locked(*ids):
            transactions = await self._begin(partition, ids)
            advanced = await self._advance(transactions, _in_turn)
        advanced.again.extend(ids[len(transactions) :])
        return advanced

    async def advance_begun(self, transactions: Sequence[Transaction]) -> Advanced:
        async with self._locked(*(transaction.id for transaction in transactions)):
            return await self._advance(transactions, all_of)

    def new_seed(self, broadcaster: str) -> int:
        """The id is mixed in, so that two workers with one `--seed` give no two the same."""
        return self._seeds.getrandbits(64) ^ origins.digest(broadcaster)

    async def _begin(self, partition: Partition, ids: Sequence[str]) -> list[Transaction]:
        return await begin(partition, ids, with_graphs=ids[0] not in self._weights)

    async def _open(self, transaction: Transaction, state: State) -> Broadcaster:
        broadcaster = Broadcaster(transaction, state, self._weights)
        first, mark = transaction.unread_from, transaction.mark
        tail = self.tails[transaction.partition.index]
        await read_log(broadcaster, await tail.window(first, mark) if first < mark.end else None)
        return broadcaster

    async def _prepare(
        self, transaction: Transaction, state: State, action: Action | None = None
    ) -> Broadcaster:
        """Every transaction: read the log, act, fire what is due, and save."""
        broadcaster = await self._open(transaction, state)
        if action and inspect.isawaitable(result := action(broadcaster)):
            await result
        if not broadcaster.deleted:
            feed_watch.review(broadcaster)
            broadcaster.review_price()
            await alerts.fire_if_due(broadcaster)
            await broadcaster.save()
        return broadcaster

    async def _advance(self, transactions: Sequence[Transaction], run: _Runner) -> Advanced:
        advanced = Advanced([], {})

        async def prepare(transaction: Transaction) -> Broadcaster | None:
            try:
                if transaction.state:
                    return await self._prepare(transaction, transaction.state)
                self.on_missing(transaction)
                await broadcasters.purge(transaction.partition, transaction.id, slices=1)
                if transaction.half_deleted:
                    advanced.again.append(transaction.id)
            except Conflict:
                advanced.again.append(transaction.id)
            except Unavailable:
                raise
            except Exception as error:  # one broadcaster must not stop the others' timers
                advanced.failed[transaction.id] = error
            return None

        ready = [b for b in await run(map(prepare, transactions)) if b]
        results = await commit([b.transaction for b in ready]) if ready else []
        for each, committed in zip(ready, results, strict=True):
            if committed:
                self._committed(each)
            else:
                advanced.again.append(each.id)
        return advanced

    def _committed(self, broadcaster: Broadcaster) -> None:
        if alert := broadcaster.fired:
            metrics.ALERTS.inc()
            metrics.LATENESS.observe(alert.fired_at - alert.due_at)
        self.on_commit(broadcaster)
        for callback in broadcaster.transaction.after_commit:
            callback()

    @contextlib.asynccontextmanager
    async def _locked(self, *ids: str) -> AsyncIterator[None]:
        held = []
        for id_ in ids:
            self._users[id_] += 1
        try:
            for id_ in ids:
                lock = self._locks.get(id_) or self._locks.setdefault(id_, asyncio.Lock())
                await lock.acquire()
                held.append(lock)
            yield
        finally:
            for lock in held:
                lock.release()
            for id_ in ids:
                self._users[id_] -= 1
                if not self._users[id_]:
                    del self._users[id_]
                    self._locks.pop(id_, None)
