"""Editing the follow graph, keeping each origin's weights and routes in step with it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from redqueen.store import origins, tables
from redqueen.store.origins import UNKNOWN
from redqueen.store.partition import Word
from redqueen.store.records import Group, State
from redqueen.store.tables import INSIGNIFICANT, Follower, Rows
from redqueen.store.transaction import Transaction
from redqueen.store.weights import Weights

_UNPRUNED_CHANGES = 4_096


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
        names: list[str] = []
        ends = []
        for name, new in followers.items():
            authors = dict.fromkeys(new.follows)
            authors.pop(self._transaction.id, None)  # the broadcaster's own posts are no stories
            names += (origins.of_follower(name), *map(origins.of_author, authors))
            ends.append(len(names))
        # Sorted digests are looked up several times faster.
        digests, firsts, places = np.unique(
            origins.digests(names), return_index=True, return_inverse=True
        )
        slots = self._weights.index.find(digests)
        if len(unknown := np.flatnonzero(slots == UNKNOWN)):
            unknown = unknown[firsts[unknown].argsort()]
            await self._allot([names[n] for n in firsts[unknown].tolist()], in_use=slots)
            slots[unknown] = list(self._named)
        slots = slots[places]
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

    async def _allot(self, new: list[str], in_use: Rows) -> None:
        """Reuse the slots of origins unfollowed before the last post: no story of theirs counts."""
        transaction, state, weights = self._transaction, self._state, self._weights
        since: dict[int, float] = {}
        if state.clock.last_post_at > -math.inf:
            older = ("-inf", f"({state.clock.last_post_at}", "BYSCORE", "LIMIT", 0, len(new))
            (found,) = await transaction.read(
                ("ZRANGE", transaction.key("orphans"), *older, "WITHSCORES")
            )
            followed_again = set(in_use.tolist()) if found else set()
            orphans = zip(map(int, found[::2]), map(float, found[1::2]), strict=True)
            since = {slot: at for slot, at in orphans if slot not in followed_again}
        forgotten = origins.digests(await self._origins(list(since)))
        fresh = range(state.slots, state.slots + len(new) - len(since))
        self._named = dict(zip([*since, *fresh], new, strict=True))
        state.slots += len(fresh)

        weights.begin_edit(state)
        slots, digests = list(self._named), origins.digests(new)
        index = weights.index.without(forgotten) if since else weights.index
        weights.index = index.adding(digests, np.array(slots))
        names = [tables.pack_name(s, since.get(slot, -math.inf)) for slot, s in self._named.items()]
        transaction.write_many(("ZREM", transaction.key("orphans")), list(since))
        transaction.write_many(("HSET", transaction.key("names")), _pairs(slots, names))
        for slot, digest in zip(since, digests, strict=False):
            offset = slot * tables.DIGEST.itemsize
            transaction.write("SETRANGE", transaction.key("digests"), offset, digest.tobytes())
        transaction.write("APPEND", transaction.key("digests"), digests[len(since) :].tobytes())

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
        routed = [*self._named.values(), *await self._origins(revived)]
        unrouted = await self._origins(lost)
        transaction.write_many(("ROUTE",), routed)
        transaction.write_many(("UNROUTE",), unrouted)
        await self._note_changes(routed, unrouted)
        orphans = transaction.key("orphans")
        transaction.write_many(("ZREM", orphans), revived)
        transaction.write_many(("ZADD", orphans), _pairs([transaction.now] * len(lost), lost))

    async def _note_changes(self, followed: list[str], unfollowed: list[str]) -> None:
        """The log is shared, so these tell which of its earlier rows reached this broadcaster."""
        transaction, state, mark = self._transaction, self._state, self._transaction.mark
        if mark.end == max(mark.start, state.first_position) or not (followed or unfollowed):
            return
        digests = origins.digests([*followed, *unfollowed])
        positions, is_followed = (
            np.full(len(digests), mark.end),
            np.arange(len(digests)) < len(followed),
        )
        packed = tables.table(tables.FOLLOW_CHANGE, positions, digests, is_followed).tobytes()
        state.graph_position = mark.end
        state.follow_changes += len(digests)
        if state.follow_changes <= 2 * state.follow_changes_pruned + _UNPRUNED_CHANGES:
            transaction.write("APPEND", transaction.key("follow-changes"), packed)
            return
        (stored,) = await transaction.get("follow-changes")
        changes = tables.unpack((stored or b"") + packed, tables.FOLLOW_CHANGE)
        changes = changes[changes["position"].searchsorted(mark.start, "right") :]
        state.follow_changes = state.follow_changes_pruned = len(changes)
        transaction.write("SET", transaction.key("follow-changes"), changes.tobytes())

    async def _origins(self, slots: Sequence[int]) -> list[str]:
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
