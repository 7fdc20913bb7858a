"""A broadcaster's recorded stories: counts since the last post, and a bounded log."""

import math

import numpy as np

from redqueen.store import tables
from redqueen.store.records import Segment, State
from redqueen.store.tables import Rows
from redqueen.store.transaction import Transaction

STORIES_LOGGED = 100_000
_SEGMENT_STORIES = 5_000
_UNMERGED_ROWS = 8_192


def segment_kind(segment: Segment) -> str:
    return f"log-{segment.number}"


class StoryBook:
    """Both are only appended to, so a story costs Redis no work of its own."""

    def __init__(self, transaction: Transaction, state: State) -> None:
        self._transaction = transaction
        self._state = state
        self._new_counts: list[bytes] = []
        self._replaces_counts = False
        self._new_stories: list[bytes] = []
        self._newest_new = -math.inf

    def log(self, times: Rows, slots: Rows) -> None:
        self._new_stories.append(tables.table(tables.STORY, times, slots).tobytes())
        self._newest_new = max(self._newest_new, float(times.max()))

    def has_any_after(self, at: float) -> bool:
        return self._newest_new > at or any(segment.newest > at for segment in self._state.log)

    def count(self, slots: Rows, stories: Rows) -> None:
        self._new_counts.append(tables.table(tables.COUNT, slots, stories).tobytes())
        self._state.count_rows += len(slots)

    def clear_counts(self) -> None:
        self._new_counts = []
        self._replaces_counts = True
        self._state.count_rows = self._state.count_rows_merged = 0

    async def counts(self) -> Rows:
        """The stories since the last post, by slot."""
        stored = None
        if self._state.count_rows and not self._replaces_counts:
            (stored,) = await self._transaction.read(("GET", self._transaction.key("counts")))
        return self._with_new_counts(stored)

    async def counts_at(self, slots: Rows) -> Rows:
        if not self._state.count_rows:
            return np.zeros(len(slots), np.int64)
        return (await self.counts()).take(slots)

    async def sample_ranks(self, size: int) -> Rows:
        """The ranks of up to `size` followers, drawn uniformly."""
        key = self._transaction.key
        sample, stored = self._transaction.sample or await self._transaction.read(
            ("HRANDFIELD", key("followers"), size, "WITHVALUES"), ("GET", key("counts"))
        )
        return tables.ranks(sample[1::2], self._with_new_counts(stored))

    async def slots_after(self, at: float) -> Rows:
        """The slot of each logged story dated after `at`."""
        key = self._transaction.key
        reads = [("GET", key(segment_kind(s))) for s in self._state.log if s.newest > at]
        stored = await self._transaction.read(*reads) if reads else []
        stories = tables.unpack(b"".join(stored + self._new_stories), tables.STORY)
        return np.asarray(stories["slot"][stories["at"] > at])

    async def flush(self) -> None:
        state, transaction = self._state, self._transaction
        if state.count_rows > 2 * state.count_rows_merged + _UNMERGED_ROWS:
            counts = await self.counts()
            slots = np.flatnonzero(counts)
            self.clear_counts()
            self.count(slots, np.minimum(counts[slots], 2**32 - 1))
            state.count_rows_merged = state.count_rows
        if self._replaces_counts:
            transaction.write("UNLINK", transaction.key("counts"))
        if self._new_counts:
            transaction.write("APPEND", transaction.key("counts"), b"".join(self._new_counts))
        if self._new_stories:
            self._append_to_log(b"".join(self._new_stories))

    def _with_new_counts(self, stored: bytes | None) -> Rows:
        parts = self._new_counts if self._replaces_counts else [stored or b"", *self._new_counts]
        rows = tables.unpack(b"".join(parts), tables.COUNT)
        return tables.stories_by_slot(rows, self._state.slots)

    def _append_to_log(self, packed: bytes) -> None:
        log, transaction = self._state.log, self._transaction
        if not log or log[-1].stories >= _SEGMENT_STORIES:
            log.append(Segment(log[-1].number + 1 if log else 0))
        log[-1].stories += len(packed) // tables.STORY.itemsize
        log[-1].newest = max(log[-1].newest, self._newest_new)
        transaction.write("APPEND", transaction.key(segment_kind(log[-1])), packed)
        while sum(segment.stories for segment in log[1:]) >= STORIES_LOGGED:
            transaction.write("UNLINK", transaction.key(segment_kind(log.pop(0))))
