import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request
from typing_extensions import TypedDict

from redqueen.api.parameters import BROADCASTER, BroadcasterId, service_of
from redqueen.core.scorecard import Scorecard, Scorer
from redqueen.core.times import format_time
from redqueen.core.zones import DAY
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.engine import Engine
from redqueen.store.recorded import Recorded
from redqueen.store.tables import Rows

router = APIRouter(tags=["History"], prefix=BROADCASTER)

# Each takes a few megabytes and a thread, so a worker makes few at a time.
_turn = asyncio.Semaphore(3)


class PositionsView(TypedDict):
    actual: float | None
    even: float | None
    best: float | None


class ScorecardView(TypedDict):
    start: str
    end: str
    posts: int
    stories: int
    position: PositionsView
    enough_history: bool
    summary: str


@router.get("/scorecard")
async def get_scorecard(
    request: Request, id_: BroadcasterId, days: Annotated[float, Query(gt=0, le=30)] = 7
) -> ScorecardView:
    """The mean rank with the posts really made, with as many evenly spaced, and at best."""
    async with _turn:
        card = await _score(service_of(request).engine, id_, days)
    actual, even, best = card.position or (None, None, None)
    return ScorecardView(
        start=format_time(card.start),
        end=format_time(card.end),
        posts=card.posts,
        stories=card.stories,
        position=PositionsView(actual=actual, even=even, best=best),
        enough_history=card.has_enough_history,
        summary=card.summary(),
    )


async def _score(engine: Engine, id_: str, days: float) -> Scorecard:
    async def look(broadcaster: Broadcaster) -> tuple[Broadcaster, Recorded, Rows]:
        return broadcaster, await broadcaster.recorded(), await broadcaster.history.posts()

    broadcaster, recorded, posts = await engine.view(id_, look)
    state, now = broadcaster.state, broadcaster.now
    scorer = Scorer(posts, min(max(now - days * DAY, await recorded.whole_since()), now), now)
    reach = recorded.reach / (state.followers or 1)
    async for stories in recorded.dated_after(scorer.start):
        await asyncio.to_thread(scorer.add, stories.dates, reach[stories.slots])
    return await asyncio.to_thread(scorer.result, state.traffic.first)
