"""A broadcaster's recorded stories and graph, as rows that `redqueen backtest` reads."""

import asyncio
import math
from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from typing_extensions import TypedDict

from redqueen.core.times import format_time
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.store import audience, sources
from redqueen.store.audience import FollowerPage
from redqueen.store.origins import is_author
from redqueen.store.partition import Partition
from redqueen.store.recorded import Recorded
from redqueen.store.records import State
from redqueen.store.tables import Follower, Rows

Row = dict[str, Any]
_FOLLOWERS_AT_ONCE = 100
_STORIES_AT_ONCE = 2_000


class FollowerView(TypedDict):
    id: str
    follows: list[str]
    significance: float
    profile: str | None


async def follower_views(
    partition: Partition, broadcaster: str, state: State, page: FollowerPage
) -> list[FollowerView]:
    views = []
    for first in range(0, len(page.ids), _FOLLOWERS_AT_ONCE):
        part = slice(first, first + _FOLLOWERS_AT_ONCE)
        followers = [Follower.unpack(record) for record in page.records[part]]
        slots = np.unique(np.concatenate([follower.slots[1:] for follower in followers]))
        names = await audience.origin_names(partition, broadcaster, slots.tolist())
        views += [
            FollowerView(
                id=id_,
                follows=[names[slot][0][1:] for slot in f.slots[1:].tolist() if slot in names],
                significance=f.significance,
                profile=group.profile or None if (group := state.groups.get(f.group)) else None,
            )
            for id_, f in zip(page.ids[part], followers, strict=True)
        ]
    return views


class Export(NamedTuple):
    """What an export shows of one moment. The followers are read as the export goes on."""

    broadcaster: Broadcaster
    recorded: Recorded
    posts: Rows

    @classmethod
    async def of(cls, broadcaster: Broadcaster) -> Self:
        return cls(broadcaster, await broadcaster.recorded(), await broadcaster.history.posts())

    async def post_rows(self) -> AsyncIterator[Sequence[Row]]:
        id_, posts = self.broadcaster.id, self.posts
        parts = [stories async for stories in self.recorded.dated_after(-math.inf)][::-1]
        if not self.recorded.is_whole:  # earlier posts would stand among no stories
            posts = posts[posts >= min((p.dates.min(initial=math.inf) for p in parts), default=0)]
        dates = np.concatenate([posts, *(part.dates for part in parts)])
        slots = np.concatenate([np.full(len(posts), -1), *(part.slots for part in parts)])
        used = np.bincount(slots[len(posts) :]).nonzero()[0].tolist()
        names = await audience.origin_names(self.broadcaster.transaction.partition, id_, used)
        authors = {-1: id_} | {
            slot: origin[1:] if is_author(origin) else self._private_author(origin[1:])
            for slot, (origin, _) in names.items()
        }
        order = await asyncio.to_thread(dates.argsort, kind="stable")
        for first in range(0, len(order), _STORIES_AT_ONCE):
            await asyncio.sleep(0)
            part = order[first : first + _STORIES_AT_ONCE]
            rows = zip(dates[part].tolist(), slots[part].tolist(), strict=True)
            yield [
                {"time": format_time(at), "author": authors[s]} for at, s in rows if s in authors
            ]

    async def follow_rows(self) -> AsyncIterator[Sequence[Row]]:
        id_, partition = self.broadcaster.id, self.broadcaster.transaction.partition
        logged: set[int] = set()
        async for stories in self.recorded.dated_after(-math.inf):
            logged.update(np.unique(stories.slots).tolist())
        handle = await sources.handle_of(partition, id_)
        own = {"followee": id_} | ({"followee_handle": handle} if handle else {})
        after, more = "", True
        while more:
            page = await audience.follower_page(partition, id_, after, _FOLLOWERS_AT_ONCE)
            if not page.ids:
                return
            rows: list[Row] = []
            views = await follower_views(partition, id_, self.broadcaster.state, page)
            for view, record in zip(views, page.records, strict=True):
                rows.append({"follower": view["id"], **own})
                followees = list(view["follows"])
                if int(Follower.unpack(record).slots[0]) in logged:
                    followees.append(self._private_author(view["id"]))
                rows += ({"follower": view["id"], "followee": followee} for followee in followees)
            yield rows
            after, more = page.ids[-1], page.more

    def _private_author(self, follower: str) -> str:
        """Stands for the stories addressed to a follower. The epoch keeps it from any real id."""
        return f"feed-{self.broadcaster.state.epoch}-{follower}"
