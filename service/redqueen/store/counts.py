"""A broadcaster's stories since its last post, by slot. Followers' ranks are sums of these."""

import numpy as np

from redqueen.store import tables
from redqueen.store.records import State
from redqueen.store.tables import Rows
from redqueen.store.transaction import Transaction

_UNMERGED_ROWS = 8_192


class Counts:
    """They are only appended to, so a checkpoint costs Redis no work for each author."""

    def __init__(self, transaction: Transaction, state: State) -> None:
        self._transaction = transaction
        self._state = state
        self._new: list[Rows] = []  # the slot of each story since the checkpoint
        self._replaces_stored = False

    def add(self, slots: Rows) -> None:
        self._new.append(slots)

    def clear(self) -> None:
        self._new = []
        self._replaces_stored = True
        self._state.count_rows = self._state.count_rows_merged = 0

    async def by_slot(self) -> Rows:
        (stored,) = await self._transaction.get("counts") if self._state.count_rows else (None,)
        return self.on_top_of(stored)

    async def at(self, slots: Rows) -> Rows:
        if not self._state.count_rows and not self._new:
            return np.zeros(len(slots), np.int64)
        return (await self.by_slot()).take(slots)

    def on_top_of(self, stored: bytes | None) -> Rows:
        """The counts by slot, given the checkpoint's."""
        rows = tables.unpack(None if self._replaces_stored else stored, tables.COUNT)
        counts = tables.stories_by_slot(rows, self._state.slots)
        for slots in self._new:
            counts += np.bincount(slots, minlength=len(counts))
        return counts

    async def sample_ranks(self, size: int) -> Rows:
        """The ranks of up to `size` followers, drawn uniformly."""
        transaction = self._transaction
        sample = transaction.read_ahead.get("sample")
        if sample is None:
            (sample,) = await transaction.read(
                ("HRANDFIELD", transaction.key("followers"), size, "WITHVALUES")
            )
        return tables.ranks(sample[1::2], await self.by_slot())

    async def flush(self) -> None:
        state, transaction = self._state, self._transaction
        merges = state.count_rows > 2 * state.count_rows_merged + _UNMERGED_ROWS
        if merges:
            counts = await self.by_slot()
            state.count_rows, state.count_rows_merged = 0, int(np.count_nonzero(counts))
        else:
            counts = np.bincount(np.concatenate(self._new)) if self._new else np.zeros(0)
        if merges or self._replaces_stored:
            transaction.write("UNLINK", transaction.key("counts"))
        if len(slots := counts.nonzero()[0]):
            rows = tables.table(tables.COUNT, slots, np.minimum(counts[slots], 2**32 - 1))
            transaction.write("APPEND", transaction.key("counts"), rows.tobytes())
            state.count_rows += len(slots)
