"""Play a recorded feed through a live service, and answer its alerts."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from redqueen.backtest import Feed
from redqueen.core.position import position
from redqueen.core.rules import Rules
from redqueen.core.zones import DAY
from redqueen.replay.pacer import Pacer
from redqueen.replay.tasks import until_first_ends
from redqueen_client import AsyncClient, Event, Follower, RedQueenError

_SHORTEST_TICK, _LONGEST_TICK = 0.002, 0.02  # seconds
_LEAVING_SECONDS = 3
_SECONDS_BETWEEN_REPORTS = 0.5
_SOURCE = "replay"


@dataclass(frozen=True)
class Outcome:
    """In recorded time. `delay` is how long a story took, on average, to be stored."""

    posts: list[float]
    delay: float


class Player:
    """Every id that it sends is new, so the service's other broadcasters see none of it."""

    def __init__(self, feed: Feed, rules: Rules, speed: float) -> None:
        self.broadcaster = f"replay-{secrets.token_hex(4)}"
        self._feed = feed
        self._policy = rules.policy
        self._speed = speed
        self._pacer = Pacer(feed, rules, speed)
        self._began = 0.0  # on this machine's monotonic clock
        self._origin = 0.0  # the same moment on the service's clock
        self._total_delay = 0.0
        self._reached = feed.start

    async def enrol(self, client: AsyncClient) -> None:
        await client.put_broadcaster(
            self.broadcaster,
            name=f"Replay of {self._feed.broadcaster[:200]}",
            policy=self._policy,
            alert_ttl=365 * DAY,
            q=1.0,  # The pacer gives the real price ahead of the first story.
            profiles=self._pacer.changes().get("profiles", {}),
        )
        await client.renew_feed(self.broadcaster, _SOURCE, replay=self._progress())
        await client.add_followers(self.broadcaster, self._audience())

    async def run(self, client: AsyncClient, show: Callable[[float, int], None]) -> Outcome:
        """`show` is given the recorded time and the number of posts, many times a second."""
        listening = asyncio.Event()
        alerts: asyncio.Queue[float] = asyncio.Queue()
        jobs = (
            self._report(client),
            self._listen(client, listening, alerts),
            self._play(client, listening, alerts, show),
        )
        try:
            await until_first_ends(jobs)
        finally:
            await self._fall_silent(client)
        return Outcome(self._pacer.posts, self._total_delay / max(len(self._feed.times), 1))

    async def _report(self, client: AsyncClient) -> None:
        """The feed's lease carries the progress to the dashboard."""
        while True:
            await client.renew_feed(self.broadcaster, _SOURCE, replay=self._progress())
            await asyncio.sleep(_SECONDS_BETWEEN_REPORTS)

    def _progress(self) -> dict[str, Any]:
        feed, now = self._feed, self._reached
        played = slice(np.searchsorted(feed.times, now, side="right"))
        schedules = {"actual": feed.own_posts, "replay": np.array(self._pacer.posts)}
        posts = {name: times[times <= now] for name, times in schedules.items()}
        stories = feed.times[played], feed.reach[played]
        return {
            "recorded_at": now,
            "progress": (now - feed.start) / (feed.end - feed.start),
            "speed": self._speed,
            "position": {
                name: position(*stories, times, feed.start, now) if now > feed.start else 0.0
                for name, times in posts.items()
            },
            "posts": {name: len(times) for name, times in posts.items()},
        }

    async def _listen(
        self, client: AsyncClient, listening: asyncio.Event, alerts: asyncio.Queue[float]
    ) -> None:
        async for alert in client.alerts(self.broadcaster, on_connect=lambda _: listening.set()):
            alerts.put_nowait(self._recorded(alert.fired_at.timestamp() - self._origin))

    async def _play(
        self,
        client: AsyncClient,
        listening: asyncio.Event,
        alerts: asyncio.Queue[float],
        show: Callable[[float, int], None],
    ) -> None:
        feed, pacer = self._feed, self._pacer
        await listening.wait()
        # Reading the service's clock first keeps every time that is sent in its past.
        self._origin = (await client.state(self.broadcaster)).as_of.timestamp()
        self._began = time.monotonic()
        now = feed.start
        while now < feed.end:
            tick = time.monotonic()
            now = min(self._now(), feed.end)
            if not alerts.empty():
                pacer.alerted(alerts.get_nowait())
            post = pacer.take_post(now)
            stories = pacer.play_until(now)
            if post is not None:
                await client.report_post(self.broadcaster, at=self._on_service(post))
            if changes := pacer.changes():
                await client.update_settings(self.broadcaster, **changes)
            if stories:
                await client.send_events(map(self._event, stories))
                self._total_delay += float((self._now() - feed.times[stories]).sum())
            self._reached = now
            show(now, len(pacer.posts))
            wait = min((pacer.next_story_at - now) / self._speed, _LONGEST_TICK)
            await asyncio.sleep(tick + max(wait, _SHORTEST_TICK) - time.monotonic())

    async def _fall_silent(self, client: AsyncClient) -> None:
        """Leave nothing that calls for a post. A failure here must not hide an earlier one."""
        with suppress(RedQueenError, TimeoutError):
            async with asyncio.timeout(_LEAVING_SECONDS):
                state = await client.update_settings(self.broadcaster, paused=True)
                if state.open_alert:
                    await client.skip(self.broadcaster, state.open_alert.id)
                if self._reached == self._feed.end:
                    await client.renew_feed(self.broadcaster, _SOURCE, replay=self._progress())
                else:
                    await client.release_feed(self.broadcaster)

    def _audience(self) -> Iterator[Follower]:
        names = self._feed.profile_names
        for number, cohort in enumerate(self._feed.cohorts):
            follows = [self._author(author) for author in cohort.authors]
            for member in range(cohort.size):
                yield {
                    "id": f"{self.broadcaster}/f{number}.{member}",
                    "follows": follows,
                    "significance": cohort.weight,
                    "profile": names[cohort.profile] or None,
                }

    def _author(self, code: int) -> str:
        return f"{self.broadcaster}/a{code}"

    def _event(self, story: int) -> Event:
        at = self._on_service(float(self._feed.times[story]))
        return {"author": self._author(self._feed.authors[story]), "at": at}

    def _now(self) -> float:
        return self._recorded(time.monotonic() - self._began)

    def _recorded(self, elapsed: float) -> float:
        return self._feed.start + elapsed * self._speed

    def _on_service(self, recorded: float) -> float:
        return self._origin + (recorded - self._feed.start) / self._speed
