"""Changing a broadcaster: take a snapshot, work out writes, commit if nothing changed meanwhile."""

import math
import secrets
import time
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import msgspec

from redqueen.store import origins, records
from redqueen.store.log import WORKER, Mark
from redqueen.store.partition import Command, Partition, Script, Word, flatten, in_slices

_BEGIN = Script("begin", "no-writes", uses=["log", "snapshots"])
_DUE = Script("due", "no-writes", uses=["log", "snapshots"])
# Timers and deletions go on when Redis is full; only what adds data is refused.
_COMMIT = Script("commit", "allow-oom", uses=["log", "routes"])
_COMMIT_GROWTH = Script("commit", uses=["log", "routes"])
_TURN_MILLISECONDS = 1000


class Conflict(Exception):
    """The broadcaster changed since the snapshot."""


class Transaction:
    """A broadcaster's checkpoint and the log's mark at one moment. A read never commits it."""

    def __init__(self, partition: Partition, now: float, mark: Mark, snapshot: Any) -> None:
        broadcaster, version, state, settings, position, change, more = snapshot
        self.partition = partition
        self.id: str = broadcaster.decode()
        self.now = now
        self.begun_at = time.monotonic()
        self.mark = mark
        self.unread_from = max(int(position or 0), mark.settled)  # in the log
        self.change = int(change or 0)  # the partition numbers its commits; 0 in format 1
        self.settings: bytes = settings or b""
        self.half_deleted = bool(version) and not state
        self.read_ahead: dict[str, Any] = dict(
            zip(map(bytes.decode, more[::2]), more[1::2], strict=True)
        )
        self.new_version = new_version()
        self.wake_at = math.inf
        self.only_without_new_posts = False
        self.queues_deliveries = False
        self.after_commit: list[Callable[[], object]] = []
        self._version: bytes = version or b""
        self._state: bytes | None = state
        self._writes: list[Command] = []

    # Decoded on use, so that one unreadable broadcaster does not fail those read with it.
    @cached_property
    def state(self) -> records.State | None:
        return records.decode_state(self._state) if self._state else None

    @property
    def has_writes(self) -> bool:
        return bool(self._writes)

    def key(self, kind: str) -> str:
        return self.partition.keys.of(kind, self.id)

    def write(self, *command: Word) -> None:
        self._writes.append(command)

    def write_many(self, start: Command, words: Sequence[Word]) -> None:
        self._writes += ((*start, *part) for part in in_slices(words))

    def save(self, state: records.State) -> None:
        self.write("HSET", self.key("head"), "state", records.encode(state))

    def save_settings(self, settings: bytes) -> None:
        self.write("HSET", self.key("head"), "settings", settings)

    async def read(self, *commands: Command) -> list[Any]:
        """Read more of the snapshot. This transaction's own writes do not show."""
        _, replies = await self.partition.read(("HGET", self.key("head"), "version"), *commands)
        self.check(replies[0])
        return replies[1:]

    async def get(self, *kinds: str) -> list[bytes | None]:
        """Read these of the broadcaster's strings, unless the snapshot brought them along."""
        if all(kind in self.read_ahead for kind in kinds):
            return [self.read_ahead[kind] for kind in kinds]
        return await self.read(*(("GET", self.key(kind)) for kind in kinds))

    async def read_fields(self, kind: str, fields: Sequence[Word]) -> list[Any]:
        values: list[Any] = []
        for part in in_slices(fields):
            values += (await self.read(("HMGET", self.key(kind), *part)))[0]
        return values

    def check(self, version: bytes | None) -> None:
        if (version or b"") != self._version:
            raise Conflict

    def words(self) -> list[Word]:
        writes = flatten(self._writes)
        barred = origins.of_own_posts(self.id) if self.only_without_new_posts else []
        wake = self.wake_at if self.wake_at < math.inf else ""
        guards = self._version, self.new_version, self.mark.end, origins.digests(barred).tobytes()
        return [self.id, *guards, wake, len(writes), *writes]


def new_version() -> str:
    return secrets.token_hex(8)


async def begin(
    partition: Partition, broadcasters: Sequence[str], *, with_graphs: bool = False
) -> list[Transaction]:
    """Snapshots of the first of these broadcasters: at least one, and usually all."""
    now, mark, snapshots = await partition.run(_BEGIN, int(with_graphs), *broadcasters)
    return [Transaction(partition, float(now), Mark.read(mark), each) for each in snapshots]


async def begin_due(
    partition: Partition, most: int, sample_size: int, due: list[str], pass_over: Collection[str]
) -> tuple[list[Transaction], float]:
    """Snapshots of `due` and of those whose timers are due, and the seconds to the next timer."""
    lists = map(msgspec.json.encode, (due, list(pass_over)))
    now, mark, snapshots, next_at = await partition.run(_DUE, most, sample_size, *lists)
    begun = [Transaction(partition, float(now), Mark.read(mark), each) for each in snapshots]
    return begun, float(next_at or math.inf) - float(now)


async def commit(transactions: Sequence[Transaction], *, grows: bool = False) -> list[bool]:
    """Commit transactions of one partition. Returns which of them went through."""
    words = [word for transaction in transactions for word in transaction.words()]
    script = _COMMIT_GROWTH if grows else _COMMIT
    changes = await transactions[0].partition.run(script, WORKER, *words)
    for transaction, change in zip(transactions, changes, strict=True):
        transaction.change = change or transaction.change
    return list(map(bool, changes))


async def ask_for_turn(partition: Partition, broadcaster: str, version: str) -> None:
    """Keep other commits out for a moment, so that a slow transaction is not starved."""
    key = partition.keys.of("turn", broadcaster)
    await partition.write(("SET", key, version, "NX", "PX", _TURN_MILLISECONDS))
