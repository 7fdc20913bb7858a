"""The stories in the log that were recorded for one broadcaster: those that reached it then."""

from collections.abc import AsyncIterator
from typing import NamedTuple, Self

import numpy as np

from redqueen.store import audience, log, origins, tables
from redqueen.store.origins import UNKNOWN
from redqueen.store.records import OwnSegment, State
from redqueen.store.tables import Rows
from redqueen.store.transaction import Transaction
from redqueen.store.weights import Weights

_ROWS_AT_ONCE = 16_384


class Stories(NamedTuple):
    dates: Rows  # never later than they arrived
    slots: Rows
    first: int  # none of them has an earlier position


def own_segment_kind(segment: OwnSegment) -> str:
    return f"log-{segment.number}"


class Recorded:
    """It holds the graph of one moment, so it may be read after its transaction is over."""

    def __init__(
        self, transaction: Transaction, state: State, weights: Weights, changes: Rows
    ) -> None:
        self._partition, self._id, mark = transaction.partition, transaction.id, transaction.mark
        self._index = weights.index
        self.reach = weights.followers[: state.slots].sum(axis=1)  # followers, by slot
        self._own_log = [] if mark.start else list(state.own_log)
        self._first, self._end = max(state.first_position, mark.start), mark.end
        self.is_whole = state.first_position >= mark.start and not any(
            segment.number for segment in state.own_log[:1]
        )
        self._changes = changes

    @classmethod
    async def load(
        cls, transaction: Transaction, state: State, weights: Weights, first: int = 0
    ) -> Self:
        """`first` is the earliest position that will be asked for."""
        await weights.load(transaction, state, np.arange(state.slots))
        has_changed = state.graph_position > first
        (changes,) = await transaction.get("follow-changes") if has_changed else (None,)
        return cls(transaction, state, weights, tables.unpack(changes, tables.FOLLOW_CHANGE))

    async def dated_after(
        self, after: float, first: int = 0, end: int | None = None
    ) -> AsyncIterator[Stories]:
        """In parts, the latest to arrive first. `first` and `end` bound the positions."""
        first, end = max(first, self._first), self._end if end is None else end
        while first < end:
            end, rows = await log.read_rows(self._partition, max(end - _ROWS_AT_ONCE, first), end)
            if not len(rows):
                break
            yield self._among(rows, end, after)
            if rows["arrived"][0] <= after:  # no story is dated later than it arrived
                return
        for segment in reversed(self._own_log):
            if segment.newest > after:
                yield await self._from_own_log(segment, after)

    async def whole_since(self) -> float:
        """Stories that arrived before this time may be missing."""
        if self.is_whole:
            return -np.inf
        if self._own_log:
            return float(
                (await self._from_own_log(self._own_log[0], -np.inf)).dates.min(initial=np.inf)
            )
        _, rows = await log.read_rows(self._partition, self._first, self._first + 1)
        return float(rows["arrived"].min(initial=np.inf))

    def _among(self, rows: Rows, first: int, after: float) -> Stories:
        dates, slots = np.minimum(rows["at"], rows["arrived"]), self._index.find(rows["origin"])
        own = origins.digest(origins.of_addressed_post(self._id))
        kept = np.flatnonzero((slots >= 0) & (dates > after) & (rows["tag"] != own))
        kept = kept[self._was_followed(slots[kept], first + kept)]
        return Stories(dates[kept], slots[kept], first + int(kept[0] if len(kept) else len(rows)))

    def _was_followed(self, slots: Rows, positions: Rows) -> Rows:
        """As now, unless the origin has changed since: then as before the first such change."""
        followed: Rows = self.reach[slots] > 0
        if not len(positions):
            return followed
        changes = self._changes[self._changes["position"].searchsorted(positions[0], "right") :]
        changed = self._index.find(changes["origin"])
        changes, changed = changes[changed != UNKNOWN], changed[changed != UNKNOWN]
        if not len(changes):
            return followed
        span = self._end + 1
        keys = changed * span + changes["position"]
        order = keys.argsort(kind="stable")
        places = keys[order].searchsorted(slots * span + positions, "right")
        nexts = order.take(places, mode="clip")
        has_next = (places < len(order)) & (changed[nexts] == slots)
        return np.where(has_next, changes["followed"][nexts] == 0, followed)

    async def _from_own_log(self, segment: OwnSegment, after: float) -> Stories:
        key = self._partition.keys.of(own_segment_kind(segment), self._id)
        _, (packed,) = await self._partition.read(("GET", key))
        rows = tables.unpack(packed, tables.OWN_STORY)
        slots, places = np.unique(rows["slot"], return_inverse=True)
        names = await audience.origin_names(self._partition, self._id, slots.tolist())
        since = np.array([names[slot][1] if slot in names else np.inf for slot in slots.tolist()])
        rows = rows[rows["at"] > np.maximum(since[places], after)]
        return Stories(rows["at"], rows["slot"].astype(np.intp), 0)
