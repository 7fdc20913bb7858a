import math
from typing import Any, Literal

from fastapi import APIRouter, Request
from pydantic import Field, ValidationError
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import Id, Time, parse_object, read_body, read_model
from redqueen.api.parameters import (
    BROADCASTER,
    BroadcasterId,
    Cursor,
    Limit,
    cursor_after,
    id_before,
    service_of,
)
from redqueen.core.settings import Name, Settings, Strict, describe_error
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import Invalid
from redqueen.live.loops import Breather
from redqueen.live.views import StateView, state_view
from redqueen.store.log import UNDATED
from redqueen.store.records import Feed, Replay

router = APIRouter(tags=["Broadcasters"])

_DEFAULTS = Settings.model_validate({})
_SETTINGS = {
    "A budget": {
        "posts_per_day": 4,
        "timezone": "Europe/Berlin",
        "quiet_hours": [{"from": "22:00", "to": "07:00"}],
    },
    "The paper's rule, with alerts within seconds": {"q": 1, "on_alert": "assume_posted"},
}


class BroadcasterPage(TypedDict):
    broadcasters: list[StateView]
    next_cursor: str | None


class Post(Strict):
    id: Id | None = Field(None, description="Makes a retry safe")
    at: Time | None = None


class Positions(Strict):
    actual: float = Field(ge=0)
    replay: float = Field(ge=0)


class PostCounts(Strict):
    actual: int = Field(ge=0, le=10**12)
    replay: int = Field(ge=0, le=10**12)


class ReplayProgress(Strict):
    recorded_at: Time
    progress: float = Field(ge=0, le=1, description="At 1, the lease never lapses")
    speed: float = Field(gt=0)
    position: Positions
    posts: PostCounts


class FeedLease(Strict):
    source: Name
    status: Literal["live", "catching_up"]
    ttl: float = Field(30.0, gt=0, le=86_400, description="Seconds until the feed counts as stale")
    replay: ReplayProgress | None = Field(None, description="What `redqueen replay` has to show")


def _changed(settings: Settings, changes: dict[str, Any]) -> Settings:
    try:
        return settings.changed(changes)
    except ValidationError as error:
        raise Invalid(describe_error(error)) from None


@router.get("/v1/broadcasters")
async def list_broadcasters(
    request: Request, limit: Limit = 100, cursor: Cursor = None
) -> BroadcasterPage:
    """States in the order of their ids. A broadcaster's token sees only its own."""
    service, after = service_of(request), id_before(cursor)
    if owner := request.state.owner:
        page, last = [await service.engine.read(owner)], None
    else:
        page, last = await service.page(after, limit)
    states, breather = [], Breather()
    for broadcaster in page:  # a thousand forecasts in one go would make alerts late
        states.append(state_view(broadcaster))
        await breather.pause()
    return BroadcasterPage(broadcasters=states, next_cursor=cursor_after(last))


@router.put(BROADCASTER, openapi_extra=openapi.body(Settings, _SETTINGS, required=False))
async def put_broadcaster(request: Request, id_: BroadcasterId) -> StateView:
    """Create a broadcaster, or replace its settings. Followers and ranks stay."""
    settings = _changed(_DEFAULTS, parse_object(await read_body(request)))
    broadcaster = await service_of(request).engine.change(
        id_, lambda each: each.configure(settings, least_gap=0), create_with=settings, grows=True
    )
    return state_view(broadcaster)


@router.patch(
    BROADCASTER,
    openapi_extra=openapi.body(Settings, {"Budget": {"posts_per_day": 6}}, required=False),
)
async def change_settings(request: Request, id_: BroadcasterId) -> StateView:
    """Change some settings. `null` restores a default; `q` replaces a budget, and the reverse."""
    changes = parse_object(await read_body(request))
    least_gap = None
    if request.state.owner and changes.keys() - {"name"}:
        least_gap = request.state.token_min_gap
    elif "min_gap" in changes:
        least_gap = 0
    broadcaster = await service_of(request).engine.change(
        id_, lambda each: each.configure(_changed(each.settings, changes), least_gap)
    )
    return state_view(broadcaster)


@router.get(BROADCASTER)
async def get_state(request: Request, id_: BroadcasterId) -> StateView:
    return state_view(await service_of(request).engine.read(id_))


@router.delete(BROADCASTER, status_code=204)
async def delete_broadcaster(request: Request, id_: BroadcasterId) -> None:
    """Remove it with its followers, alerts, history, tokens and webhooks."""
    await service_of(request).delete(id_)


@router.post(
    BROADCASTER + "/posts",
    openapi_extra=openapi.body(Post, {"Now": {}, "With an id": {"id": "p1"}}, required=False),
)
async def report_post(request: Request, id_: BroadcasterId) -> StateView:
    """Say "I posted": ranks return to 0, and an open alert is answered."""
    post = await read_model(request, Post)
    at = UNDATED if post.at is None else post.at
    return state_view(await service_of(request).report_post(id_, post.id, at))


@router.put(
    BROADCASTER + "/feed",
    openapi_extra=openapi.body(FeedLease, {"Live": {"source": "crawler", "status": "live"}}),
)
async def renew_feed(request: Request, id_: BroadcasterId) -> StateView:
    """Say whether your events are up to date. Alerts wait while they are not, or after `ttl`."""
    lease = await read_model(request, FeedLease)
    replay = Replay(**lease.replay.model_dump()) if lease.replay else None
    ttl = math.inf if replay and replay.progress == 1 else lease.ttl

    def renew(broadcaster: Broadcaster) -> None:
        broadcaster.set_feed(Feed(lease.source, lease.status, broadcaster.now, ttl, replay))

    return state_view(await service_of(request).engine.change(id_, renew))


@router.delete(BROADCASTER + "/feed", status_code=204)
async def drop_feed(request: Request, id_: BroadcasterId) -> None:
    """Let alerts go out again without a lease."""
    await service_of(request).engine.change(id_, lambda each: each.set_feed(None))
