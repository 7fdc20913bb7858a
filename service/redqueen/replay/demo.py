"""The demo: a simulated audience's stories, and an author who answers the alerts."""

import asyncio
import itertools
import time
from contextlib import aclosing
from typing import Protocol

from redqueen.core.rules import Policy
from redqueen.core.simulation import SimulatedAudience
from redqueen.core.zones import DAY
from redqueen.replay.tasks import until_first_ends
from redqueen_client import Alert, AsyncClient, State

BROADCASTER = "demo"
SECONDS_BETWEEN_POSTS = 10
_SECONDS_TO_FIRST_POST = 3  # so that nobody waits long to see an alert
_WRITING_SECONDS = 2.0
_ALERT_SECONDS = 60
_LEASE_SECONDS = 30
_LOOKS_A_SECOND = 4


class Viewer(Protocol):
    def alerted(self, alert: Alert) -> None: ...
    def posted(self) -> None: ...
    def looked(self, state: State) -> None: ...


class Demo:
    def __init__(self, client: AsyncClient, viewer: Viewer, policy: Policy, seed: int) -> None:
        self._client = client
        self._viewer = viewer
        self._policy = policy
        self._audience = SimulatedAudience(seed)
        self.alerts = 0

    async def run(self, count: int | None, duration: float | None) -> None:
        """Go on until `count` alerts have come or `duration` seconds have passed."""
        await self._client.put_broadcaster(
            BROADCASTER,
            name="Demo",
            policy=self._policy,
            posts_per_day=DAY / _SECONDS_TO_FIRST_POST,
            alert_ttl=_ALERT_SECONDS,
        )
        follows = self._audience.follows()
        await self._client.add_followers(
            BROADCASTER, ({"id": id_, "follows": authors} for id_, authors in follows.items())
        )
        jobs = (self._hold_lease(), self._send_stories(), self._answer(count), self._look())
        await until_first_ends(jobs, duration)

    async def _hold_lease(self) -> None:
        """Its source tells the dashboard that the audience is not real."""
        while True:
            await self._client.renew_feed(BROADCASTER, "simulated", ttl=_LEASE_SECONDS)
            await asyncio.sleep(_LEASE_SECONDS / 10)

    async def _send_stories(self) -> None:
        began = time.monotonic()
        for second in itertools.count():
            for at, author in self._audience.stories_in(second):
                await asyncio.sleep(began + at - time.monotonic())
                await self._client.send_events({"author": author})

    async def _answer(self, count: int | None) -> None:
        async with aclosing(self._client.alerts(BROADCASTER)) as alerts:
            async for alert in alerts:
                self._viewer.alerted(alert)
                self.alerts += 1
                if self.alerts == count:
                    return
                if self.alerts == 1:
                    budget = DAY / SECONDS_BETWEEN_POSTS
                    await self._client.update_settings(BROADCASTER, posts_per_day=budget)
                await asyncio.sleep(_WRITING_SECONDS)
                # Someone may have answered on the dashboard meanwhile.
                open_alert = (await self._client.state(BROADCASTER)).open_alert
                if open_alert and open_alert.id == alert.id:
                    await self._client.report_post(BROADCASTER)
                    self._viewer.posted()

    async def _look(self) -> None:
        while True:
            self._viewer.looked(await self._client.state(BROADCASTER))
            await asyncio.sleep(1 / _LOOKS_A_SECOND)
