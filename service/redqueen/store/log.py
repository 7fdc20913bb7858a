"""A partition's log of stories and own posts. `Appender` is the only way in for an event."""

import hashlib
import itertools
import math
import os
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import msgspec

from redqueen.store import tables
from redqueen.store.partition import Partition, Script
from redqueen.store.tables import Rows

IDS_REMEMBERED = 1_000_000
SECONDS_REMEMBERED = 2 * 3600
UNDATED = math.inf  # like any time ahead of the clock, it means "now"
# A broadcaster gets a checkpoint when its oldest unread story is this many rows back.
CHECKPOINT_ROWS = 250_000
IGNORED, DUPLICATE, ACCEPTED = b"012"
WORKER = f"{os.getpid()}-{secrets.token_hex(6)}"  # this process, as the lookout's lease names it

_APPEND = Script("append", uses=["log"])
_ROWS = Script("rows", "no-writes", uses=["log"])
_MOST_UNSETTLED = 8 * CHECKPOINT_ROWS
_LONGEST_PLAIN_ID = 64
_MOST_ROUTED = 150_000


class Mark(NamedTuple):
    """Where a log stands. A position is a row's number since the log began."""

    start: int  # earlier rows are no longer kept
    settled: int  # each earlier row is in the checkpoint of every broadcaster that it reaches
    end: int
    stamp: float  # when the last row arrived. It tells this log from one that was rolled back

    @classmethod
    def read(cls, reply: Any) -> Self:
        return cls(reply[0], reply[1], reply[2], float(reply[3]))


class Batch(NamedTuple):
    """Events as the log takes them. Each has a row for its author, or for each feed it names."""

    ids: Sequence[str | None]
    sizes: Sequence[int]  # the rows of each event; empty if all have one
    origins: Sequence[str]
    rows: bytes  # of tables.SENT

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        chain = itertools.chain.from_iterable
        ids, sizes, origins, rows = zip(*batches, strict=True)
        all_sizes = chain(b.sizes or [1] * len(b.ids) for b in batches) if any(sizes) else ()
        return cls(list(chain(ids)), list(all_sizes), list(chain(origins)), b"".join(rows))


class Appended(NamedTuple):
    mark: Mark
    stamp_before: float
    rows: Rows
    outcomes: bytes  # IGNORED, DUPLICATE or ACCEPTED for each event


class TooManyUnsettled(Exception):
    """The checkpoints are too far behind the log. Nothing was stored."""


class Appender:
    """It remembers origins that reached someone, which spares Redis a third of a batch's work."""

    def __init__(self, partition: Partition) -> None:
        self.partition = partition
        self._routed: set[str] = set()
        self._routes_version = b""

    async def append(self, batch: Batch) -> Appended:
        """Store the events that are new and that reach a broadcaster of this partition."""
        ids = batch.ids
        if max(map(len, filter(None, ids)), default=0) > _LONGEST_PLAIN_ID:
            ids = ["#" + _sha256(i) if i and len(i) > _LONGEST_PLAIN_ID else i for i in ids]
        is_routed = self._routed.issuperset(batch.origins)
        vouched = self._routes_version if is_routed and _are_distinct_or_absent(ids) else ""
        lists = map(msgspec.json.encode, (ids, batch.sizes, batch.origins))
        limits = IDS_REMEMBERED, SECONDS_REMEMBERED, _MOST_UNSETTLED
        reply = await self.partition.run(_APPEND, WORKER, *limits, *lists, batch.rows, vouched)
        if not reply:
            raise TooManyUnsettled
        mark, stamp_before, packed, outcomes, version = reply
        rows = tables.unpack(packed, tables.ROW)
        if version != self._routes_version or len(self._routed) > _MOST_ROUTED:
            self._routed, self._routes_version = set(), version
        if not is_routed and len(rows) == len(batch.origins):
            self._routed.update(batch.origins)
        return Appended(Mark.read(mark), float(stamp_before), rows, outcomes)


async def read_rows(partition: Partition, first: int, end: int) -> tuple[int, Rows]:
    """Those of the rows that are kept, and the position of the first."""
    first, rows = await partition.run(_ROWS, first, end)
    return first, tables.unpack(rows, tables.ROW)


def scoped_id(scope: str, post_id: str) -> str:
    """An id that no event has, nor a post in another scope."""
    return "\0" + _sha256(f"{len(scope)}:{scope}{post_id}")


def _are_distinct_or_absent(ids: Sequence[str | None]) -> bool:
    distinct = set(ids)
    return len(distinct) == (1 if None in distinct else len(ids))


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
