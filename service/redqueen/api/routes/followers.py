import asyncio
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request
from pydantic import ConfigDict, Field, ValidationError
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import LARGE_BODY, Id, parse_model, read_body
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
from redqueen.core.settings import Factor, Name, Strict, describe_error
from redqueen.core.times import format_time
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import Invalid, NotFound, no_broadcaster
from redqueen.live.exports import FollowerView, follower_views
from redqueen.live.views import StateView, state_view
from redqueen.store import audience, graph
from redqueen.store.graph import NewFollower

router = APIRouter(tags=["Followers"], prefix=BROADCASTER)

MOST_FOLLOWERS = 100_000
MOST_FOLLOWS = 50_000
_BYTES_AT_ONCE = 100_000
_EXAMPLE = {
    "followers": [
        {"id": "ann", "follows": ["news", "cats"]},
        {"id": "bob", "follows": ["news"], "significance": 2},
    ]
}


class Follower(Strict):
    model_config = ConfigDict(cache_strings="keys")  # too many ids for a cache to pay

    id: Id
    follows: list[Id] | None = Field(None, max_length=MOST_FOLLOWS, fail_fast=True)
    significance: Factor | None = Field(None, description="1 by default")
    profile: Name | None = None


class Followers(Strict):
    followers: list[Follower] = Field(max_length=MOST_FOLLOWERS, fail_fast=True)


class _Unparsed(msgspec.Struct, forbid_unknown_fields=True):
    followers: Annotated[list[msgspec.Raw], msgspec.Meta(max_length=MOST_FOLLOWERS)]


class FollowerPage(TypedDict):
    followers: list[FollowerView]
    next_cursor: str | None


class RankPage(TypedDict):
    ranks: dict[str, int]
    mean_rank: float
    as_of: str
    next_cursor: str | None


async def _parse(body: bytes) -> list[Follower]:
    """Validate a little at a time, so that a large body does not make timers late."""
    try:
        unparsed = msgspec.json.decode(body, type=_Unparsed).followers
    except (msgspec.MsgspecError, RecursionError, UnicodeError):
        return parse_model(body, Followers).followers  # words the error
    followers: list[Follower] = []
    work = 0
    for raw in unparsed:
        try:
            followers.append(Follower.model_validate_json(bytes(raw)))
        except ValidationError as error:
            raise Invalid(describe_error(error, f"followers[{len(followers)}]")) from None
        work += len(raw) + 50
        if work > _BYTES_AT_ONCE:
            work = 0
            await asyncio.sleep(0)
    return followers


def _as_stored(follower: Follower) -> tuple[str, NewFollower]:
    significance = 1.0 if follower.significance is None else follower.significance
    return follower.id, NewFollower(follower.follows or (), significance, follower.profile or "")


async def _page(
    request: Request, id_: str, cursor: str | None, limit: int
) -> audience.FollowerPage:
    service, after = service_of(request), id_before(cursor)
    await service.engine.read(id_)
    if page := await audience.follower_page(service.store.partition(id_), id_, after, limit):
        return page
    raise no_broadcaster(id_)


def _next_cursor(page: audience.FollowerPage) -> str | None:
    return cursor_after(page.ids[-1]) if page.more else None


@router.post("/followers", openapi_extra=openapi.body(Followers, {"Two followers": _EXAMPLE}))
async def add_followers(request: Request, id_: BroadcasterId) -> StateView:
    """Add followers, or replace those with the same ids."""
    service = service_of(request)
    followers = await _parse(await read_body(request, LARGE_BODY))
    if any(follower.profile for follower in followers):
        profiles = (await service.engine.read(id_)).settings.profiles
        for position, follower in enumerate(followers):
            if follower.profile and follower.profile not in profiles:
                raise Invalid(
                    f"followers[{position}].profile: unknown profile {follower.profile!r}; "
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
    page = await _page(request, id_, cursor, limit)
    views = await follower_views(service_of(request).store.partition(id_), id_, page)
    return FollowerPage(followers=views, next_cursor=_next_cursor(page))


@router.delete("/followers/{follower}", status_code=204)
async def remove_follower(request: Request, id_: BroadcasterId, follower: FollowerId) -> None:
    async def remove(broadcaster: Broadcaster) -> None:
        if not await graph.has_follower(broadcaster.transaction, follower):
            raise NotFound(f"follower: {id_!r} has no follower {follower!r}")
        await broadcaster.edit_followers({follower: None})

    await service_of(request).engine.change(id_, remove)


@router.get("/ranks")
async def get_ranks(
    request: Request, id_: BroadcasterId, limit: Limit = 1_000, cursor: Cursor = None
) -> RankPage:
    """How far the last post has sunk in each feed; 0 is the top. The mean is over all feeds."""
    page = await _page(request, id_, cursor, limit)
    return RankPage(
        ranks=dict(zip(page.ids, page.ranks().tolist(), strict=True)),
        mean_rank=page.state.mean_rank,
        as_of=format_time(page.now),
        next_cursor=_next_cursor(page),
    )
