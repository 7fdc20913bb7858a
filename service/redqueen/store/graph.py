"""Editing the follow graph, keeping each source's weights and routes in step with it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from redqueen.store import tables
from redqueen.store.keys import author_source, follower_source
from redqueen.store.partition import Word
from redqueen.store.records import Group, State
from redqueen.store.tables import INSIGNIFICANT, Follower, Rows
from redqueen.store.transaction import Transaction


class NewFollower(NamedTuple):
    follows: Sequence[str]
    significance: float
    profile: str


class Edges(NamedTuple):
    """Changes to the weights, one for each follow that was added or removed."""

    slot: Rows
    group: Rows
    followers: Rows  # 1 or -1
    weight: Rows


async def edit_followers(
    transaction: Transaction, state: State, changes: Mapping[str, NewFollower | None]
) -> Edges:
    """Add, replace or (with None) remove followers. Returns the edges that changed."""
    stored = dict(
        zip(changes, await transaction.read_fields("followers", list(changes)), strict=True)
    )
    own = author_source(transaction.id)
    followed = {}
    for name, new in changes.items():
        if new:
            sources = dict.fromkeys([follower_source(name), *map(author_source, new.follows)])
            sources.pop(own, None)  # the broadcaster's own posts are no stories
            followed[name] = sources
    known = _Sources(transaction, state)
    await known.add(list(dict.fromkeys(itertools.chain.from_iterable(followed.values()))))

    signed: list[tuple[Follower, int]] = []
    written: list[Word] = []
    for name, new in changes.items():
        if new:
            slots = np.fromiter(map(known.slots.__getitem__, followed[name]), tables.SLOT)
            follower = Follower(new.significance, _group_for(state, new.profile), slots)
            if (record := follower.pack()) == stored[name]:
                continue
            state.groups[follower.group].followers += 1
            signed.append((follower, 1))
            written += (name, record)
        if stored[name]:
            old = Follower.unpack(stored[name])
            state.groups[old.group].followers -= 1
            signed.append((old, -1))

    joined = [name for name, new in changes.items() if new and not stored[name]]
    left = [name for name, new in changes.items() if not new]
    transaction.write_many(("HSET", transaction.key("followers")), written)
    transaction.write_many(("ZADD", transaction.key("roster")), _pairs([0] * len(joined), joined))
    transaction.write_many(("HDEL", transaction.key("followers")), left)
    transaction.write_many(("ZREM", transaction.key("roster")), left)
    edges = _edges(signed)
    if signed:
        await known.apply(edges)
    return edges


async def has_follower(transaction: Transaction, follower: str) -> bool:
    return bool((await transaction.read(("HEXISTS", transaction.key("followers"), follower)))[0])


def _group_for(state: State, profile: str) -> int:
    for index, group in state.groups.items():
        if group.profile == profile and index != INSIGNIFICANT:
            return index
    index = next(index for index in range(INSIGNIFICANT) if index not in state.groups)
    state.groups[index] = Group(profile)
    return index


def _edges(signed: Sequence[tuple[Follower, int]]) -> Edges:
    lengths = np.array([len(follower.slots) for follower, _ in signed], np.intp)
    groups = [f.group if f.significance else INSIGNIFICANT for f, _ in signed]
    return Edges(
        np.concatenate([np.zeros(0, np.int64), *(follower.slots for follower, _ in signed)]),
        np.array(groups, np.int64).repeat(lengths),
        np.array([sign for _, sign in signed], np.int64).repeat(lengths),
        np.array([sign * math.sqrt(f.significance) for f, sign in signed]).repeat(lengths),
    )


def _pairs(firsts: Sequence[Word], seconds: Sequence[Word]) -> list[Word]:
    words: list[Word] = [""] * (2 * len(firsts))
    words[::2], words[1::2] = firsts, seconds
    return words


class _Sources:
    """The sources that one edit touches, with their slots and stored weights."""

    def __init__(self, transaction: Transaction, state: State) -> None:
        self._transaction = transaction
        self._state = state
        self._weights = tables.unpack(b"", tables.WEIGHT)
        self._orphans = np.zeros(0, tables.SLOT)
        self.slots: dict[str, int] = {}

    async def add(self, sources: list[str]) -> None:
        """Look sources up, and give slots to the new ones."""
        weights = await self._transaction.weights(sources)
        slots = weights["slot"][weights["first"] == 1]
        weights = weights[weights["slot"] != tables.UNKNOWN_SLOT]
        self._orphans = np.append(self._orphans, weights["slot"][weights["followers"] == 0])
        self._weights = np.concatenate([self._weights, weights])
        if len(new := np.flatnonzero(slots == tables.UNKNOWN_SLOT)):
            slots[new] = await self._allot([sources[position] for position in new.tolist()])
        self.slots.update(zip(sources, slots.tolist(), strict=True))

    async def apply(self, edges: Edges) -> None:
        transaction = self._transaction
        unfollowed = edges.slot[edges.followers < 0]
        if len(unseen := unfollowed[~np.isin(unfollowed, self._weights["slot"], kind="table")]):
            await self.add(await transaction.sources(np.unique(unseen)))
        before = self._weights[np.isin(self._weights["slot"], edges.slot, kind="table")]
        after = _merged(before, edges)
        starts = np.flatnonzero(after["first"])
        slots = after["slot"][starts]
        names = dict(zip(self.slots.values(), self.slots, strict=True))

        packed = after.tobytes()
        offsets = [*(starts * tables.WEIGHT.itemsize).tolist(), len(packed)]
        records = [packed[start:end] for start, end in itertools.pairwise(offsets)]
        sources = list(map(names.__getitem__, slots.tolist()))
        transaction.write_many(("HSET", transaction.key("sources")), _pairs(sources, records))

        was_followed = np.isin(slots, before["slot"][before["followers"] > 0], kind="table")
        is_followed = after["followers"][starts] > 0
        gained, lost = slots[is_followed & ~was_followed], slots[~is_followed].tolist()
        transaction.write_many(("ROUTE",), [names[slot] for slot in gained.tolist()])
        transaction.write_many(("UNROUTE",), [names[slot] for slot in lost])
        orphans = transaction.key("orphans")
        transaction.write_many(("ZREM", orphans), np.intersect1d(gained, self._orphans).tolist())
        transaction.write_many(("ZADD", orphans), _pairs([transaction.now] * len(lost), lost))

    async def _allot(self, sources: list[str]) -> list[int]:
        """Reuse the slots of sources unfollowed before the last post: no story of theirs counts."""
        transaction, state = self._transaction, self._state
        orphans = transaction.key("orphans")
        older = ("-inf", f"({state.clock.last_post_at}", "BYSCORE", "LIMIT", 0, len(sources))
        (found,) = await transaction.read(("ZRANGE", orphans, *older, "WITHSCORES"))
        since = dict(zip(map(int, found[::2]), map(float, found[1::2]), strict=True))
        for followed_again in self._orphans.tolist():
            since.pop(followed_again, None)
        slots = list(since)
        transaction.write_many(("ZREM", orphans), slots)
        forgotten = await transaction.sources(np.array(slots))
        transaction.write_many(("HDEL", transaction.key("sources")), forgotten)
        fresh = len(sources) - len(slots)
        slots += range(state.slots, state.slots + fresh)
        state.slots += fresh
        names = [
            tables.pack_name(source, since.get(slot, -math.inf))
            for source, slot in zip(sources, slots, strict=True)
        ]
        transaction.write_many(("HSET", transaction.key("names")), _pairs(slots, names))
        return slots


def _merged(weights: Rows, edges: Edges) -> Rows:
    """The weights after the edges. A source left with no follower keeps one empty row."""
    slots = np.concatenate([weights["slot"], edges.slot])
    cells, cell = np.unique(
        slots << 8 | np.concatenate([weights["group"], edges.group]), return_inverse=True
    )
    followers = np.bincount(cell, np.concatenate([weights["followers"], edges.followers]))
    weight = np.bincount(cell, np.concatenate([weights["weight"], edges.weight]))
    weight = np.where(followers > 0, np.maximum(weight, 0), 0)
    first = np.diff(cells >> 8, prepend=-1) != 0
    source = first.cumsum() - 1
    kept = (followers > 0) | (first & (np.bincount(source, followers)[source] == 0))
    cells = cells[kept]
    first = np.diff(cells >> 8, prepend=-1) != 0
    return tables.table(
        tables.WEIGHT, cells >> 8, first, cells & 255, followers[kept], weight[kept]
    )
