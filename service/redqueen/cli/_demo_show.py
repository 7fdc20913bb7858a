"""The demo's simulated audience, and the author who answers its alerts."""

import asyncio
import itertools
import time
from collections.abc import Iterator
from contextlib import aclosing

import numpy as np
from rich.live import Live
from rich.text import Text

from redqueen.backtest import Feed, Posts, hawkes_times, tune_q
from redqueen.cli._display import print_alert
from redqueen.cli.common import console
from redqueen.core.rules import Policy
from redqueen_client import AsyncClient, State

BROADCASTER = "demo"
FOLLOWERS, AUTHORS = 200, 60
SECONDS_BETWEEN_POSTS = 10
_WRITING_SECONDS = 2.0
_EPISODE_SECONDS = 600
# The first alert comes at a lower price, so that nobody waits long to see one.
_OPENING_DISCOUNT = 200


class Show:
    def __init__(self, client: AsyncClient, policy: Policy, seed: int) -> None:
        self._client = client
        self._policy = policy
        self._rng = np.random.default_rng(seed)
        popularity = 1 / np.arange(3, AUTHORS + 3)
        self._follows = {
            f"follower-{number}": [
                f"author-{author}"
                for author in self._rng.choice(
                    AUTHORS, self._rng.integers(2, 25), False, popularity / popularity.sum()
                )
            ]
            for number in range(1, FOLLOWERS + 1)
        }
        self._opening = self._episode()
        graph = {follower: [BROADCASTER, *authors] for follower, authors in self._follows.items()}
        feed = Feed.build(self._opening, graph, BROADCASTER, start=0, end=_EPISODE_SECONDS)
        self._q = tune_q(feed, _EPISODE_SECONDS // SECONDS_BETWEEN_POSTS, policy)
        self.alerts = 0

    async def run(self, count: int | None, duration: float | None) -> None:
        """Go on until `count` alerts have come or `duration` seconds have passed."""
        await self._client.put_broadcaster(
            BROADCASTER, name="Demo", policy=self._policy, q=self._q / _OPENING_DISCOUNT
        )
        await self._client.add_followers(
            BROADCASTER, ({"id": id, "follows": authors} for id, authors in self._follows.items())
        )
        with Live(console=console, transient=True, auto_refresh=False) as live:
            jobs = (self._send_stories(), self._answer_alerts(count), self._show_rank(live))
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                done, _ = await asyncio.wait(
                    tasks, timeout=duration, return_when=asyncio.FIRST_COMPLETED
                )
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        for task in done:
            task.result()

    def _episode(self) -> Posts:
        """Bursty authors: each story makes another by the same author more likely."""
        return Posts.from_rows(
            (at, f"author-{author}")
            for author in range(AUTHORS)
            for at in hawkes_times(0.1, 0.5, 1.0, _EPISODE_SECONDS, self._rng).tolist()
        )

    def _stories(self) -> Iterator[tuple[float, str]]:
        for number in itertools.count():
            for at, author in self._episode() if number else self._opening:
                yield number * _EPISODE_SECONDS + at, author

    async def _send_stories(self) -> None:
        began = time.monotonic()
        for at, author in self._stories():
            await asyncio.sleep(began + at - time.monotonic())
            await self._client.send_events({"author": author})

    async def _answer_alerts(self, count: int | None) -> None:
        async with aclosing(self._client.alerts(BROADCASTER)) as alerts:
            async for alert in alerts:
                print_alert(alert)
                self.alerts += 1
                if self.alerts == count:
                    return
                if self.alerts == 1:
                    await self._client.update_settings(BROADCASTER, q=self._q)
                await asyncio.sleep(_WRITING_SECONDS)
                # Someone may have answered on the dashboard meanwhile.
                open_alert = (await self._client.state(BROADCASTER)).open_alert
                if open_alert and open_alert.id == alert.id:
                    await self._client.report_post(BROADCASTER)
                    console.print(f"{time.strftime('%H:%M:%S')}  [green]Posted[/green]    On top.")

    async def _show_rank(self, live: Live) -> None:
        while True:
            live.update(_gauge(await self._client.state(BROADCASTER)), refresh=True)
            await asyncio.sleep(0.25)


def _gauge(state: State) -> Text:
    bar = "#" * min(round(state.mean_rank / 2), 40)
    return Text(f"Mean rank {state.mean_rank:5.1f} {bar}", style="dim", no_wrap=True)
