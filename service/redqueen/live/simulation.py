"""The simulated audience inside the service: one broadcaster, whose stories the workers make up.

All that is stored is that broadcaster, so deleting it ends the simulation. Its feed lease says up
to when the stories have been sent, and the worker that renews the lease sends the next ones.
"""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator

import numpy as np

from redqueen.core.settings import Settings
from redqueen.core.simulation import SimulatedAudience
from redqueen.core.zones import DAY, HOUR
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import NotFound, WrongState
from redqueen.live.ingest.events import Events
from redqueen.live.loops import Tasks, forever
from redqueen.live.service import Service
from redqueen.store.graph import NewFollower
from redqueen.store.log import UNDATED
from redqueen.store.records import Feed

BROADCASTER = "simulated-audience"
# A forgotten one would fill the log that all share, and use up a phone's daily messages.
LIFETIME = HOUR
_SECONDS_PER_ALERT = 30
_SECONDS_TO_ANSWER = 12  # then the simulated author posts
_LEASE = 30.0
_LONGEST_CATCH_UP = 3  # seconds. The audience was silent during a longer outage
_SETTINGS = Settings.model_validate(
    {"name": "Simulated audience", "policy": "steady", "posts_per_day": DAY / _SECONDS_PER_ALERT}
)
# With the prefix, no other broadcaster has these authors or followers.
_AUDIENCE = SimulatedAudience(seed=0, prefix=f"{BROADCASTER}/")


async def find(service: Service) -> Broadcaster | None:
    with contextlib.suppress(NotFound):
        found = await service.engine.read(BROADCASTER)
        if found.state.simulation_ends_at is not None:
            return found
    return None


async def start(service: Service) -> Broadcaster:
    """Repeating it finishes a start that was cut short, and changes nothing else."""

    def mark(broadcaster: Broadcaster) -> None:
        state = broadcaster.state
        if state.simulation_ends_at is not None:
            return
        if state.followers or broadcaster.settings != _SETTINGS:
            raise WrongState(f"id: a broadcaster of your own has the id {BROADCASTER!r}")
        state.simulation_ends_at = broadcaster.now + LIFETIME
        _renew_lease(broadcaster)

    marked = await service.engine.change(BROADCASTER, mark, create_with=_SETTINGS, grows=True)
    if marked.state.followers:
        return marked
    followers = (
        (id_, NewFollower(follows, 1.0, "")) for id_, follows in _AUDIENCE.follows().items()
    )
    return await service.add_followers(BROADCASTER, followers)


async def stop(service: Service) -> None:
    if await find(service):
        with contextlib.suppress(NotFound):
            await service.delete(BROADCASTER)


@contextlib.asynccontextmanager
async def simulating(service: Service) -> AsyncIterator[None]:
    """Every worker looks for the simulation twice a second, and carries it on."""

    async def look() -> None:
        await asyncio.sleep(random.uniform(0.4, 0.6))
        if current := await find(service):
            with contextlib.suppress(NotFound):  # removed meanwhile
                await _step(service, current)

    tasks = Tasks()
    tasks.start(forever("The simulation", look))
    try:
        yield
    finally:
        await tasks.cancel()


async def _step(service: Service, current: Broadcaster) -> None:
    if current.now >= (current.state.simulation_ends_at or 0):
        await stop(service)
        return
    if not _unsent_seconds(current):
        return

    async def claim(broadcaster: Broadcaster) -> range:
        if seconds := _unsent_seconds(broadcaster):
            _renew_lease(broadcaster)
        return seconds

    seconds = await service.engine.call(BROADCASTER, claim)
    if authors := [author for second in seconds for _, author in _AUDIENCE.stories_in(second)]:
        undated = np.full(len(authors), UNDATED)
        await service.ingest.submit(Events([None] * len(authors), authors, undated, {}))
    alert = current.state.open_alert
    if seconds and alert and current.now >= alert.fired_at + _SECONDS_TO_ANSWER:
        await service.report_post(BROADCASTER, f"simulated-{alert.number}", UNDATED)


def _unsent_seconds(broadcaster: Broadcaster) -> range:
    state, now = broadcaster.state, int(broadcaster.now)
    if state.simulation_ends_at is None:
        return range(0)
    sent_until = int(state.feed.heard_at) if state.feed else 0
    return range(max(sent_until, now - _LONGEST_CATCH_UP), now)


def _renew_lease(broadcaster: Broadcaster) -> None:
    broadcaster.set_feed(Feed("simulated", "live", broadcaster.now, _LEASE))
