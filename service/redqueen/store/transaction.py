"""Changing a broadcaster: take a snapshot, work out writes, commit if nothing changed meanwhile."""

import math
import secrets
import time
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from redqueen.store import records
from redqueen.store.inbox import Post, Stories, read_entries
from redqueen.store.partition import Command, Partition, Script, Word, flatten, in_slices

_BEGIN = Script("begin", "no-writes", uses=["snapshots"])
_DUE = Script("due", "no-writes", uses=["snapshots"])
# Timers and deletions go on when Redis is full; only what adds data is refused.
_COMMIT = Script("commit", "allow-oom")
_COMMIT_GROWTH = Script("commit")
_TURN_MILLISECONDS = 1000


class Conflict(Exception):
    """The broadcaster changed since the snapshot."""


class Transaction:
    def __init__(self, partition: Partition, now: float, snapshot: Any) -> None:
        broadcaster, version, state, settings, posts, inbox_length, entries, *sample = snapshot
        self.partition = partition
        self.id: str = broadcaster.decode()
        self.now = now
        self.begun_at = time.monotonic()
        self.settings: bytes = settings or b""
        self.half_deleted = bool(version) and not state
        self.posts_recorded = int(posts or 0)
        self.inbox_left: int = inbox_length - len(entries)
        self.sample: list[Any] = sample  # followers and counts, if its timer was due
        self.new_version = new_version()
        self.wake_at = math.inf
        self.only_without_new_posts = False
        self._version: bytes = version or b""
        self._state: bytes | None = state
        self._entries: list[bytes] = entries
        self._writes: list[Command] = []

    # Decoded on use, so that one unreadable broadcaster does not fail those read with it.
    @cached_property
    def state(self) -> records.State | None:
        return records.decode_state(self._state) if self._state else None

    @cached_property
    def inbox(self) -> list[Stories | Post]:
        return read_entries(self._entries, self.now)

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
        self._check(replies[0])
        return replies[1:]

    async def read_fields(self, kind: str, fields: Sequence[Word]) -> list[Any]:
        values: list[Any] = []
        for part in in_slices(fields):
            values += (await self.read(("HMGET", self.key(kind), *part)))[0]
        return values

    def words(self) -> list[Word]:
        writes = flatten(self._writes)
        posts = self.posts_recorded if self.only_without_new_posts else ""
        wake = self.wake_at if self.wake_at < math.inf else ""
        guards = self.id, self._version, self.new_version, posts
        return [*guards, len(self._entries), wake, len(writes), *writes]

    def _check(self, version: bytes | None) -> None:
        if (version or b"") != self._version:
            raise Conflict


def new_version() -> str:
    return secrets.token_hex(8)


async def begin(partition: Partition, broadcasters: Sequence[str]) -> list[Transaction]:
    """Snapshots of the first of these broadcasters: at least one, and usually all."""
    now, snapshots = await partition.run(_BEGIN, *broadcasters)
    return [Transaction(partition, float(now), snapshot) for snapshot in snapshots]


async def begin_due(
    partition: Partition, most: int, sample_size: int, pass_over: Iterable[str]
) -> tuple[list[Transaction], float]:
    """Snapshots of broadcasters whose timers are due, and the seconds until the next timer."""
    now, snapshots, next_at = await partition.run(_DUE, most, sample_size, *pass_over)
    due = [Transaction(partition, float(now), snapshot) for snapshot in snapshots]
    return due, float(next_at or math.inf) - float(now)


async def commit(transactions: Sequence[Transaction], *, grows: bool = False) -> list[bool]:
    """Commit transactions of one partition. Returns which of them went through."""
    words = [word for transaction in transactions for word in transaction.words()]
    results = await transactions[0].partition.run(_COMMIT_GROWTH if grows else _COMMIT, *words)
    return [bool(result) for result in results]


async def ask_for_turn(partition: Partition, broadcaster: str, version: str) -> None:
    """Keep other commits out for a moment, so that a slow transaction is not starved."""
    key = partition.keys.of("turn", broadcaster)
    await partition.write(("SET", key, version, "NX", "PX", _TURN_MILLISECONDS))
