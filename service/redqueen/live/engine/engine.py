"""Runs changes to broadcasters as transactions, again if another worker got there first."""

import asyncio
import contextlib
import inspect
import random
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, TypeVar

from redqueen.core.settings import Settings
from redqueen.live import metrics
from redqueen.live.engine.broadcaster import Broadcaster, create
from redqueen.live.errors import Overloaded, no_broadcaster
from redqueen.live.loops import all_of
from redqueen.store import broadcasters
from redqueen.store.connection import Unavailable
from redqueen.store.database import Store
from redqueen.store.partition import Partition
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
_Advanced = tuple[list[str], dict[str, Exception]]  # who has more to do, and who failed
_PATIENCE = 10.0


class Engine:
    def __init__(self, store: Store, seed: int | None) -> None:
        self.store = store
        self.on_commit: Callable[[Broadcaster], None] = lambda broadcaster: None
        self._weights = WeightCache()
        self._random = random.Random(seed)
        # Locks only spare this worker races with itself. Correctness rests on the commit's check.
        self._locks: dict[str, asyncio.Lock] = {}
        self._users: Counter[str] = Counter()

    def is_busy(self, broadcaster: str) -> bool:
        return broadcaster in self._locks

    async def read(self, broadcaster: str) -> Broadcaster:
        """The broadcaster, showing every event that was acknowledged before this call."""
        found = await self.read_many(self.store.partition(broadcaster), [broadcaster])
        if not found:
            raise no_broadcaster(broadcaster)
        return found[0]

    async def read_many(self, partition: Partition, ids: Sequence[str]) -> list[Broadcaster]:
        found = []
        while ids:
            transactions = await begin(partition, ids[:200])
            ids = ids[len(transactions) :]
            for transaction in transactions:
                if not transaction.state:
                    continue
                broadcaster = Broadcaster(transaction, transaction.state, self._draw, self._weights)
                if not transaction.inbox and broadcaster.wake_at() > transaction.now:
                    found.append(broadcaster)
                elif current := await self._change(transaction.id):
                    found.append(current)
        return found

    async def change(
        self,
        broadcaster: str,
        action: Action,
        *,
        create_with: Settings | None = None,
        grows: bool = False,
        deletes: bool = False,
    ) -> Broadcaster:
        """Apply `action`, which may run more than once and must only queue its writes."""
        changed = await self._change(broadcaster, action, create_with, grows, deletes)
        if changed is None:
            raise no_broadcaster(broadcaster)
        return changed

    async def call(self, broadcaster: str, action: Callable[[Broadcaster], Awaitable[T]]) -> T:
        """Like `change`, but returns what the run of `action` that was committed returned."""
        results = []

        async def keep_result(each: Broadcaster) -> None:
            results.append(await action(each))

        await self.change(broadcaster, keep_result)
        return results[-1]

    async def advance(self, broadcaster: str) -> None:
        await self._change(broadcaster)

    async def advance_many(self, partition: Partition, ids: Sequence[str]) -> _Advanced:
        """Take inboxes and fire timers, in one try."""
        async with self._locked(*ids):
            transactions = await begin(partition, ids)
            again, failed = await self._advance(transactions)
        return [*again, *ids[len(transactions) :]], failed

    async def advance_begun(self, transactions: Sequence[Transaction]) -> _Advanced:
        async with self._locked(*(transaction.id for transaction in transactions)):
            return await self._advance(transactions)

    async def _advance(self, transactions: Sequence[Transaction]) -> _Advanced:
        again, failed = [], {}

        async def prepare(transaction: Transaction) -> Broadcaster | None:
            try:
                if not transaction.state:
                    await broadcasters.purge(transaction.partition, transaction.id, slices=1)
                    if transaction.half_deleted:
                        again.append(transaction.id)
                    return None
                broadcaster = Broadcaster(transaction, transaction.state, self._draw, self._weights)
                await broadcaster.read_inbox()
                await broadcaster.finish()
                return broadcaster
            except Conflict:
                again.append(transaction.id)
            except Unavailable:
                raise
            except Exception as error:  # one broadcaster must not stop the others' timers
                failed[transaction.id] = error
            return None

        ready = [b for b in await all_of(map(prepare, transactions)) if b]
        results = await commit([b.transaction for b in ready]) if ready else []
        for each, committed in zip(ready, results, strict=True):
            if committed:
                self._committed(each)
            if not committed or each.transaction.inbox_left:
                again.append(each.id)
        return again, failed

    async def _change(
        self,
        id_: str,
        action: Action | None = None,
        create_with: Settings | None = None,
        grows: bool = False,
        deletes: bool = False,
    ) -> Broadcaster | None:
        partition = self.store.partition(id_)
        deadline = time.monotonic() + _PATIENCE
        asked_at, losses, version = None, 0, new_version()
        async with self._locked(id_):
            while time.monotonic() < deadline:
                if losses >= 2:
                    await ask_for_turn(partition, id_, version)
                (transaction,) = await begin(partition, [id_])
                transaction.new_version = version
                asked_at = asked_at or transaction.now
                if transaction.half_deleted:
                    await broadcasters.purge(partition, id_)
                    continue
                state = transaction.state or (create_with and create(transaction, create_with))
                if not state:
                    return None
                broadcaster = Broadcaster(transaction, state, self._draw, self._weights)
                # Everything recorded before the request comes before it.
                caught_up = (
                    deletes
                    or not transaction.inbox_left
                    or transaction.inbox[-1].recorded_at > asked_at
                )
                try:
                    if not deletes:  # so that even one whose inbox fails can be deleted
                        await broadcaster.read_inbox()
                    if caught_up and action and inspect.isawaitable(result := action(broadcaster)):
                        await result
                    await broadcaster.finish()
                    (committed,) = await commit([transaction], grows=grows and caught_up)
                except Conflict:
                    committed = False
                if not committed:
                    losses += 1
                    await asyncio.sleep(random.uniform(0, min(0.002 * losses, 0.05)))
                    continue
                self._committed(broadcaster)
                if caught_up:
                    return broadcaster
                version = new_version()
        raise Overloaded("too many changes to this broadcaster at once; try again")

    def _committed(self, broadcaster: Broadcaster) -> None:
        if alert := broadcaster.fired:
            metrics.ALERTS.inc()
            metrics.LATENESS.observe(alert.fired_at - alert.due_at)
        self.on_commit(broadcaster)

    def _draw(self) -> float:
        return self._random.expovariate(1)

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
