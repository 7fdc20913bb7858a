"""Editing the follow graph, keeping each source's weights and routes in step with it."""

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
from redqueen.store.weights import UNKNOWN, Weights


class NewFollower(NamedTuple):
    follows: Sequence[str]
    significance: float
    profile: str


async def has_follower(transaction: Transaction, follower: str) -> bool:
    return bool((await transaction.read(("HEXISTS", transaction.key("followers"), follower)))[0])


class GraphEdit:
    def __init__(self, transaction: Transaction, state: State, weights: Weights) -> None:
        self._transaction = transaction
        self._state = state
        self._weights = weights
        self._named: dict[int, str] = {}  # the slots that this edit gave out

    async def apply(self, changes: Mapping[str, NewFollower | None]) -> Rows:
        """Add, replace or (with None) remove followers. Returns the changes in weights."""
        transaction, state = self._transaction, self._state
        records = await transaction.read_fields("followers", list(changes))
        stored = dict(zip(changes, records, strict=True))
        followers = await self._with_slots({name: new for name, new in changes.items() if new})

        signed: list[tuple[Follower, int]] = []
        written: list[Word] = []
        for name in changes:
            if follower := followers.get(name):
                if (record := follower.pack()) == stored[name]:
                    continue
                signed.append((follower, 1))
                written += (name, record)
            if stored[name]:
                signed.append((Follower.unpack(stored[name]), -1))
        for follower, sign in signed:
            state.groups[follower.group].followers += sign

        joined = [name for name in followers if not stored[name]]
        left = [name for name in changes if name not in followers]
        transaction.write_many(("HSET", transaction.key("followers")), written)
        transaction.write_many(
            ("ZADD", transaction.key("roster")), _pairs([0] * len(joined), joined)
        )
        transaction.write_many(("HDEL", transaction.key("followers")), left)
        transaction.write_many(("ZREM", transaction.key("roster")), left)
        edges = _edges(signed)
        if signed:
            await self._reweigh(edges)
        return edges

    async def _with_slots(self, followers: Mapping[str, NewFollower]) -> dict[str, Follower]:
        sources: list[str] = []
        ends = []
        for name, new in followers.items():
            authors = dict.fromkeys(new.follows)
            authors.pop(self._transaction.id, None)  # the broadcaster's own posts are no stories
            sources += (follower_source(name), *map(author_source, authors))
            ends.append(len(sources))
        slots = await self._weights.find(self._transaction, sources)
        if unknown := (slots == UNKNOWN).nonzero()[0].tolist():
            await self._allot(list(dict.fromkeys(sources[n] for n in unknown)), in_use=slots)
            slots[unknown] = [self._weights.slots[sources[n]] for n in unknown]
        return {
            name: Follower(new.significance, self._group_for(new.profile), slots[start:end])
            for (name, new), start, end in zip(followers.items(), [0, *ends], ends, strict=False)
        }

    def _group_for(self, profile: str) -> int:
        groups = self._state.groups
        for index, group in groups.items():
            if group.profile == profile and index != INSIGNIFICANT:
                return index
        index = next(index for index in range(INSIGNIFICANT + 1, 256) if index not in groups)
        groups[index] = Group(profile)
        return index

    async def _allot(self, sources: list[str], in_use: Rows) -> None:
        """Reuse the slots of sources unfollowed before the last post: no story of theirs counts."""
        transaction, state, weights = self._transaction, self._state, self._weights
        since: dict[int, float] = {}
        if state.clock.last_post_at > -math.inf:
            older = ("-inf", f"({state.clock.last_post_at}", "BYSCORE", "LIMIT", 0, len(sources))
            (found,) = await transaction.read(
                ("ZRANGE", transaction.key("orphans"), *older, "WITHSCORES")
            )
            followed_again = set(in_use.tolist()) if found else set()
            orphans = zip(map(int, found[::2]), map(float, found[1::2]), strict=True)
            since = {slot: at for slot, at in orphans if slot not in followed_again}
        forgotten = await self._sources(list(since))
        fresh = range(state.slots, state.slots + len(sources) - len(since))
        self._named = dict(zip([*since, *fresh], sources, strict=True))
        state.slots += len(fresh)

        weights.begin_edit(state)
        for source in forgotten:
            weights.slots.pop(source, None)
        weights.slots.update(zip(sources, self._named, strict=True))
        slots = list(self._named)
        names = [tables.pack_name(s, since.get(slot, -math.inf)) for slot, s in self._named.items()]
        transaction.write_many(("ZREM", transaction.key("orphans")), list(since))
        transaction.write_many(("HDEL", transaction.key("sources")), forgotten)
        transaction.write_many(("HSET", transaction.key("sources")), _pairs(sources, slots))
        transaction.write_many(("HSET", transaction.key("names")), _pairs(slots, names))

    async def _reweigh(self, edges: Rows) -> None:
        transaction, weights = self._transaction, self._weights
        slots = edges["slot"].astype(np.intp)
        await weights.load(transaction, self._state, slots)
        weights.begin_edit(self._state)
        was_followed = weights.is_followed(slots)
        weights.change(transaction, edges)
        is_followed = weights.is_followed(slots)

        gained = set(slots[is_followed & ~was_followed].tolist())
        revived, lost = list(gained - self._named.keys()), list(set(slots[~is_followed].tolist()))
        transaction.write_many(("ROUTE",), [*self._named.values(), *await self._sources(revived)])
        transaction.write_many(("UNROUTE",), await self._sources(lost))
        orphans = transaction.key("orphans")
        transaction.write_many(("ZREM", orphans), revived)
        transaction.write_many(("ZADD", orphans), _pairs([transaction.now] * len(lost), lost))

    async def _sources(self, slots: Sequence[int]) -> list[str]:
        names = await self._transaction.read_fields("names", slots)
        return [tables.unpack_name(name)[0] for name in names]


def _edges(signed: Sequence[tuple[Follower, int]]) -> Rows:
    lengths = np.array([len(follower.slots) for follower, _ in signed], np.intp)
    return tables.table(
        tables.WEIGHT,
        np.concatenate([np.zeros(0, np.intp), *(follower.slots for follower, _ in signed)]),
        np.repeat([f.group if f.significance else INSIGNIFICANT for f, _ in signed], lengths),
        np.repeat([sign for _, sign in signed], lengths),
        np.repeat([sign * math.sqrt(f.significance) for f, sign in signed], lengths),
    )


def _pairs(firsts: Sequence[Word], seconds: Sequence[Word]) -> list[Word]:
    words: list[Word] = [""] * (2 * len(firsts))
    words[::2], words[1::2] = firsts, seconds
    return words
