from typing import Annotated

from fastapi import APIRouter, Query, Request
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import LARGE_BODY, read_body
from redqueen.api.follower_bodies import Follower, Followers, parse_followers
from redqueen.api.parameters import (
    BROADCASTER,
    BroadcasterId,
    Cursor,
    FollowerId,
    Limit,
    cursor_after,
    id_before,
    service_of,
)
from redqueen.core.times import format_time
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.ranks import edit_followers
from redqueen.live.errors import Invalid, NotFound
from redqueen.live.exports import FollowerView, follower_views
from redqueen.live.views import StateView, state_view
from redqueen.store import audience, graph, tables
from redqueen.store.graph import NewFollower

router = APIRouter(tags=["Followers"], prefix=BROADCASTER)

_EXAMPLE = {
    "followers": [
        {"id": "ann", "follows": ["news", "cats"]},
        {"id": "bob", "follows": ["news"], "significance": 2},
    ]
}


class FollowerPage(TypedDict):
    followers: list[FollowerView]
    next_cursor: str | None


class RankPage(TypedDict):
    ranks: dict[str, int]
    mean_rank: float
    as_of: str
    next_cursor: str | None


def _as_stored(follower: Follower) -> tuple[str, NewFollower]:
    significance = 1.0 if follower.significance is None else follower.significance
    return follower.id, NewFollower(follower.follows or (), significance, follower.profile or "")


async def _page(
    request: Request, id_: str, cursor: str | None, limit: int
) -> tuple[Broadcaster, audience.FollowerPage]:
    """Both are of one moment."""
    after = id_before(cursor)

    async def read(broadcaster: Broadcaster) -> tuple[Broadcaster, audience.FollowerPage]:
        page = await audience.follower_page(broadcaster.transaction.partition, id_, after, limit)
        broadcaster.transaction.check(page.version)
        return broadcaster, page

    return await service_of(request).engine.view(id_, read)


def _next_cursor(page: audience.FollowerPage) -> str | None:
    return cursor_after(page.ids[-1]) if page.more else None


@router.post("/followers", openapi_extra=openapi.body(Followers, {"Two followers": _EXAMPLE}))
async def add_followers(request: Request, id_: BroadcasterId) -> StateView:
    """Add followers, or replace those with the same ids."""
    service = service_of(request)
    followers, named = await parse_followers(await read_body(request, LARGE_BODY))
    if any(named):
        profiles = (await service.engine.read(id_)).settings.profiles
        for position, profile in enumerate(named):
            if profile and profile not in profiles:
                raise Invalid(
                    f"followers[{position}].profile: unknown profile {profile!r}; "
                    "add it to the `profiles` setting first"
                )
    return state_view(await service.add_followers(id_, map(_as_stored, followers)))


@router.get("/followers")
async def list_followers(
    request: Request,
    id_: BroadcasterId,
    limit: Annotated[int, Query(ge=1, le=1_000)] = 100,
    cursor: Cursor = None,
) -> FollowerPage:
    broadcaster, page = await _page(request, id_, cursor, limit)
    views = await follower_views(broadcaster.transaction.partition, id_, broadcaster.state, page)
    return FollowerPage(followers=views, next_cursor=_next_cursor(page))


@router.delete("/followers/{follower}", status_code=204)
async def remove_follower(request: Request, id_: BroadcasterId, follower: FollowerId) -> None:
    async def remove(broadcaster: Broadcaster) -> None:
        if not await graph.has_follower(broadcaster.transaction, follower):
            raise NotFound(f"follower: {id_!r} has no follower {follower!r}")
        await edit_followers(broadcaster, {follower: None})

    await service_of(request).engine.change(id_, remove)


@router.get("/ranks")
async def get_ranks(
    request: Request, id_: BroadcasterId, limit: Limit = 1_000, cursor: Cursor = None
) -> RankPage:
    """How far the last post has sunk in each feed; 0 is the top. The mean is over all feeds."""
    broadcaster, page = await _page(request, id_, cursor, limit)
    ranks = tables.ranks(page.records, broadcaster.counts.on_top_of(page.counts))
    return RankPage(
        ranks=dict(zip(page.ids, ranks.tolist(), strict=True)),
        mean_rank=broadcaster.state.mean_rank,
        as_of=format_time(broadcaster.now),
        next_cursor=_next_cursor(page),
    )
