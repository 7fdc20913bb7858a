"""Run the service's own Scheduler over a recorded feed, taking every alert as a post."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from redqueen.backtest._arrays import Floats
from redqueen.backtest._feed import Feed
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler


def exponentials(rng: np.random.Generator) -> Callable[[], float]:
    """Draws from Exp(1), made in batches."""

    def draws() -> Iterator[float]:
        while True:
            yield from rng.standard_exponential(256).tolist()

    return draws().__next__


def run_scheduler(feed: Feed, rules: Rules, draw: Callable[[], float]) -> Floats:
    """The post times, story by story."""
    scheduler = Scheduler(rules, Clock(at=feed.start, mass=dict(feed.mass)), draw)
    names = feed.profile_names
    gains = [
        {name: gain for name, gain in zip(names, row, strict=True) if gain}
        for row in feed.gains.tolist()
    ]
    posts: list[float] = []

    def run_until(limit: float) -> None:
        while True:
            due, review = scheduler.due(scheduler.clock.at).at, scheduler.review_at()
            if min(due, review) >= limit:
                return
            if review < due:
                scheduler.review(review)
            else:
                scheduler.alerted(due)
                scheduler.posted(due, due, charge=False)
                posts.append(due)

    for time, author in zip(feed.times.tolist(), feed.authors.tolist(), strict=True):
        run_until(time)
        scheduler.stories(time, gains[author])
    run_until(math.nextafter(feed.end, math.inf))
    return np.array(posts)
