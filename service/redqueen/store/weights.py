"""Whom each origin of stories reaches, as a worker holds it between transactions.

Redis has each slot's digest, and for each block of slots a list of changes to their weights. An
edit of the graph only appends to those lists, so it costs Redis little for each follow. A worker
sums up the blocks that it needs, and keeps the sums for as long as the state's `graph` mark stands.
"""

import secrets
from collections import OrderedDict

import numpy as np

from redqueen.store import origins, tables
from redqueen.store.origins import UNKNOWN, Index
from redqueen.store.partition import in_slices
from redqueen.store.records import State
from redqueen.store.tables import Rows
from redqueen.store.transaction import Transaction

# In place of a slot, the index has these for the broadcaster's own posts.
POST_EVENT, ADDRESSED_POST, REPORTED_POST = -2, -3, -4
_BLOCK = 1024  # slots
_BLOCKS_AT_ONCE = 16
_MOST_MERGED_ROWS = 100_000  # in one transaction
_CACHE_BYTES = 128 << 20


def block_kinds(state: State) -> list[str]:
    return [_kind(block) for block in range(-(-state.slots // _BLOCK))]


def _kind(block: int) -> str:
    return f"weights-{block}"


class Weights:
    """By slot and group: how many followers are reached, and their sum of sqrt(significance)."""

    def __init__(self, broadcaster: str, mark: str, digests: Rows) -> None:
        self.mark = mark
        own = origins.digests(origins.of_own_posts(broadcaster))
        numbers = np.append(np.arange(len(digests)), [POST_EVENT, ADDRESSED_POST, REPORTED_POST])
        self.index = Index().adding(np.append(digests, own), numbers)
        self.followers = np.zeros((0, 1), np.int32)
        self.weight = np.zeros((0, 1))
        self.groups: set[int] = set()  # the columns in use
        # For each block that is loaded: how many more rows it may take before they are merged.
        self._room: dict[int, int] = {}

    @property
    def size(self) -> int:
        return 2000 + 2 * self.index.digests.nbytes + self.followers.nbytes + self.weight.nbytes

    def begin_edit(self, state: State) -> None:
        """From here on these weights hold only if the transaction commits."""
        self.mark = state.graph = secrets.token_hex(8)

    async def reached(self, transaction: Transaction, state: State, digests: Rows) -> Rows:
        """Each origin's slot if it reaches a follower, its kind of own post, or else UNKNOWN."""
        slots = self.index.find(digests)
        if len(known := np.flatnonzero(slots >= 0)):
            await self.load(transaction, state, slots[known])
            slots[known[~self.is_followed(slots[known])]] = UNKNOWN
        return slots

    async def load(self, transaction: Transaction, state: State, slots: Rows) -> None:
        """Make `followers` and `weight` valid at these slots."""
        self._fit(state.slots, max(state.groups, default=0) + 1)
        if len(self._room) * _BLOCK >= state.slots:
            return
        wanted = [
            b for b in np.bincount(slots // _BLOCK).nonzero()[0].tolist() if b not in self._room
        ]
        for blocks in in_slices(wanted, _BLOCKS_AT_ONCE):
            stored = await transaction.get(*map(_kind, blocks))
            for block, packed in zip(blocks, stored, strict=True):
                rows = tables.unpack(packed, tables.WEIGHT)
                self._add(rows)
                live = np.count_nonzero(self.followers[block * _BLOCK : (block + 1) * _BLOCK])
                self._room[block] = 2 * int(live) + _BLOCK - len(rows)

    def is_followed(self, slots: Rows) -> Rows:
        """For slots that are loaded. A product is several times quicker than `any` along rows."""
        rows = self.followers.take(slots, axis=0)
        return np.asarray(rows @ np.ones(rows.shape[1], rows.dtype) > 0)

    def change(self, transaction: Transaction, rows: Rows) -> None:
        """Add changes to slots that are loaded."""
        self._add(rows)
        blocks = rows["slot"] // _BLOCK
        packed, sizes = rows.take(blocks.argsort()).tobytes(), np.bincount(blocks).tolist()
        start = merged = 0
        for block, size in enumerate(sizes):
            if not size:
                continue
            end = start + size * tables.WEIGHT.itemsize
            self._room[block] -= size
            if self._room[block] < 0 and merged < _MOST_MERGED_ROWS:
                merged += self._merge(transaction, block)
            else:
                transaction.write("APPEND", transaction.key(_kind(block)), packed[start:end])
            start = end

    def _merge(self, transaction: Transaction, block: int) -> int:
        slots, groups = self.followers[block * _BLOCK : (block + 1) * _BLOCK].nonzero()
        cells = slots + block * _BLOCK, groups
        rows = tables.table(tables.WEIGHT, *cells, self.followers[cells], self.weight[cells])
        transaction.write("SET", transaction.key(_kind(block)), rows.tobytes())
        self._room[block] = len(rows) + _BLOCK
        return len(rows)

    def _add(self, rows: Rows) -> None:
        self.groups.update(np.bincount(rows["group"]).nonzero()[0].tolist())
        self._fit(0, max(self.groups, default=0) + 1)
        cells = rows["slot"].astype(np.intp) * self.followers.shape[1] + rows["group"]
        followers, weight = self.followers.reshape(-1), self.weight.reshape(-1)
        np.add.at(followers, cells, rows["followers"].copy())
        np.add.at(weight, cells, rows["weight"].copy())
        # The exact count decides, so that rounding leaves no weight behind.
        weight[cells] = np.where(followers[cells] > 0, np.maximum(weight[cells], 0), 0)

    def _fit(self, slots: int, groups: int) -> None:
        height, width = self.followers.shape
        if slots > height or groups > width:
            more = (
                (0, slots + slots // 4 - height if slots > height else 0),
                (0, max(groups - width, 0)),
            )
            self.followers, self.weight = np.pad(self.followers, more), np.pad(self.weight, more)


class WeightCache:
    """The weights of the broadcasters used last. Use an entry only under its broadcaster's lock."""

    def __init__(self) -> None:
        self._entries: OrderedDict[str, tuple[Weights, int]] = OrderedDict()
        self._size = 0

    def __contains__(self, broadcaster: str) -> bool:
        return broadcaster in self._entries

    async def of(self, transaction: Transaction, state: State) -> Weights:
        weights, _ = self._entries.get(transaction.id, (None, 0))
        if not weights or weights.mark != state.graph:
            (digests,) = await transaction.get("digests") if state.slots else (None,)
            weights = Weights(transaction.id, state.graph, tables.unpack(digests, tables.DIGEST))
        self._size += weights.size - self._entries.pop(transaction.id, (None, 0))[1]
        while self._size > _CACHE_BYTES and self._entries:
            self._size -= self._entries.popitem(last=False)[1][1]
        self._entries[transaction.id] = weights, weights.size
        return weights
