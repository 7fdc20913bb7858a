"""A broadcaster's recorded stories and graph, as rows that `redqueen backtest` reads."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from redqueen.core.times import format_time
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.store import audience
from redqueen.store.audience import FollowerPage
from redqueen.store.history import read_history
from redqueen.store.keys import is_author
from redqueen.store.partition import Partition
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
    partition: Partition, broadcaster: str, page: FollowerPage
) -> list[FollowerView]:
    views = []
    for first in range(0, len(page.ids), _FOLLOWERS_AT_ONCE):
        part = slice(first, first + _FOLLOWERS_AT_ONCE)
        followers = [Follower.unpack(record) for record in page.records[part]]
        slots = np.unique(np.concatenate([follower.slots[1:] for follower in followers]))
        names = await audience.source_names(partition, broadcaster, slots.tolist())
        views += [
            FollowerView(
                id=id_,
                follows=[names[slot][0][1:] for slot in f.slots[1:].tolist() if slot in names],
                significance=f.significance,
                profile=page.state.groups[f.group].profile or None,
            )
            for id_, f in zip(page.ids[part], followers, strict=True)
        ]
    return views


async def post_rows(broadcaster: Broadcaster) -> AsyncIterator[Sequence[Row]]:
    partition, state = broadcaster.transaction.partition, broadcaster.state
    stories = await _logged(broadcaster)
    names = await audience.source_names(partition, broadcaster.id, set(stories["slot"].tolist()))
    _, posts = await read_history(partition, broadcaster.id)
    if state.log and state.log[0].number:  # earlier posts would stand among no stories
        posts = [at for at in posts if at >= stories["at"].min()]
    rows = [(at, broadcaster.id) for at in posts]
    for at, slot in stories.tolist():
        source, since = names.get(slot, ("", at))
        if at > since:
            author = source[1:] if is_author(source) else _private_author(broadcaster, source[1:])
            rows.append((at, author))
    rows.sort(key=lambda row: row[0])
    for first in range(0, len(rows), _STORIES_AT_ONCE):
        await asyncio.sleep(0)
        part = rows[first : first + _STORIES_AT_ONCE]
        yield [{"time": format_time(at), "author": author} for at, author in part]


async def follow_rows(broadcaster: Broadcaster) -> AsyncIterator[Sequence[Row]]:
    partition = broadcaster.transaction.partition
    logged = set((await _logged(broadcaster))["slot"].tolist())
    after, more = "", True
    while more:
        page = await audience.follower_page(partition, broadcaster.id, after, _FOLLOWERS_AT_ONCE)
        if not page or not page.ids:
            return
        rows: list[Row] = []
        views = await follower_views(partition, broadcaster.id, page)
        for view, record in zip(views, page.records, strict=True):
            followees = [broadcaster.id, *view["follows"]]
            if int(Follower.unpack(record).slots[0]) in logged:
                followees.append(_private_author(broadcaster, view["id"]))
            rows += ({"follower": view["id"], "followee": followee} for followee in followees)
        yield rows
        after, more = page.ids[-1], page.more


async def _logged(broadcaster: Broadcaster) -> Rows:
    partition = broadcaster.transaction.partition
    return await audience.logged_stories(partition, broadcaster.id, broadcaster.state.log)


def _private_author(broadcaster: Broadcaster, follower: str) -> str:
    """Stands for the stories addressed to a follower. The epoch keeps it from any real id."""
    return f"feed-{broadcaster.state.epoch}-{follower}"
