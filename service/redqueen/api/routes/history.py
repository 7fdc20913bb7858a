import itertools
from collections.abc import AsyncIterator, Sequence
from typing import Annotated

import msgspec
import numpy as np
from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse
from typing_extensions import TypedDict

from redqueen.api.bodies import seconds
from redqueen.api.parameters import BROADCASTER, BroadcasterId, service_of
from redqueen.core.times import format_time
from redqueen.live import exports
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import Invalid
from redqueen.live.views import AlertView, alert_view
from redqueen.store import alerts
from redqueen.store.tables import Rows

router = APIRouter(tags=["History"], prefix=BROADCASTER)

_SPREAD_SAMPLE = 1_000
_BUCKET_STARTS = (0, 1, 3, 10, 30, 100, 300, 1000)
_MARKS = 500  # posts and alerts in one history

Bucket = TypedDict("Bucket", {"from": int, "to": int | None, "share": float})


class Spread(TypedDict):
    buckets: list[Bucket]
    sampled: int | None
    as_of: str


class Point(TypedDict):
    at: str
    mean_rank: float


class History(TypedDict):
    points: list[Point]
    posts: list[str]
    alerts: list[AlertView]
    as_of: str


class JsonLines(StreamingResponse):
    media_type = "application/jsonl"


@router.get("/spread")
async def get_spread(request: Request, id_: BroadcasterId) -> Spread:
    """The share of followers in each range of ranks, from a sample of a large audience."""

    async def sample(broadcaster: Broadcaster) -> tuple[Broadcaster, Rows]:
        return broadcaster, await broadcaster.counts.sample_ranks(_SPREAD_SAMPLE)

    broadcaster, ranks = await service_of(request).engine.view(id_, sample)
    counts, _ = np.histogram(ranks, [*_BUCKET_STARTS, np.inf])
    ranges = itertools.zip_longest(_BUCKET_STARTS, _BUCKET_STARTS[1:])
    return Spread(
        buckets=[
            {"from": start, "to": end and end - 1, "share": count / (len(ranks) or 1)}
            for (start, end), count in zip(ranges, counts.tolist(), strict=True)
        ],
        sampled=len(ranks) if len(ranks) < broadcaster.state.followers else None,
        as_of=format_time(broadcaster.now),
    )


@router.get("/history")
async def get_history(
    request: Request,
    id_: BroadcasterId,
    since: Annotated[str | None, Query(description="A time; by default all that is kept")] = None,
) -> History:
    """Mean rank over time as a step function, with the latest posts and alerts."""
    try:
        start = seconds(since) if since else 0.0
    except ValueError as error:
        raise Invalid(f"since: {error}") from None

    async def read(broadcaster: Broadcaster) -> tuple[Broadcaster, Rows, Rows]:
        return broadcaster, await broadcaster.history.points(), await broadcaster.history.posts()

    broadcaster, stored, posts = await service_of(request).engine.view(id_, read)
    state, now, partition = broadcaster.state, broadcaster.now, broadcaster.transaction.partition
    points = stored.tolist()
    before = [(start, rank) for at, rank in points if at < start <= now][-1:]
    points = [*before, *(p for p in points if start <= p[0] <= now), (now, state.mean_rank)]
    numbers = range(alerts.oldest_kept(state), state.alerts + 1)[-_MARKS:]
    _, found = await alerts.read_alerts(partition, id_, numbers)
    return History(
        points=[Point(at=format_time(at), mean_rank=rank) for at, rank in points],
        posts=[format_time(at) for at in posts[-_MARKS:].tolist() if at >= start],
        alerts=[alert_view(id_, state, alert) for alert in found if alert.fired_at >= start],
        as_of=format_time(now),
    )


@router.get("/export/posts.jsonl", response_class=JsonLines)
async def export_posts(request: Request, id_: BroadcasterId) -> JsonLines:
    """The logged stories and own posts, for `redqueen backtest`."""
    export = await service_of(request).engine.view(id_, exports.Export.of)
    return JsonLines(_lines(export.post_rows()))


@router.get("/export/follows.jsonl", response_class=JsonLines)
async def export_follows(request: Request, id_: BroadcasterId) -> JsonLines:
    """The follow graph, for `redqueen backtest --follows`."""
    export = await service_of(request).engine.view(id_, exports.Export.of)
    return JsonLines(_lines(export.follow_rows()))


async def _lines(parts: AsyncIterator[Sequence[exports.Row]]) -> AsyncIterator[bytes]:
    async for rows in parts:
        yield msgspec.json.Encoder().encode_lines(rows)
