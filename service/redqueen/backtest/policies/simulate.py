"""Run the service's own Scheduler over a recorded feed, taking every alert as a post."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.feed import Feed
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.significance import Pressure

Arrival = tuple[float, Pressure]


def exponentials(rng: np.random.Generator) -> Callable[[], float]:
    """Draws from Exp(1), made in batches."""

    def draws() -> Iterator[float]:
        while True:
            yield from rng.standard_exponential(256).tolist()

    return draws().__next__


def arrivals(feed: Feed, width: float = 0.0) -> list[Arrival]:
    """The stories, one step for each time, or for each slice of `width` seconds.

    A slice's stories arrive at their mean time, which leaves the integral of u unchanged from the
    slice's end on. That makes many runs of a random policy cheap.
    """
    gains = feed.gains[feed.authors]
    counts = gains.any(axis=1)
    times, gains = feed.times[counts], gains[counts]
    if not len(times):
        return []
    slices = (times - feed.start) // width if width else times
    _, firsts, slice_of = np.unique(slices, return_index=True, return_inverse=True)
    weights = gains.sum(axis=1)
    delays = np.add.reduceat(weights * (times - times[firsts][slice_of]), firsts)
    means = times[firsts] + delays / np.add.reduceat(weights, firsts)
    names = feed.profile_names
    return [
        (time, {name: gain for name, gain in zip(names, row, strict=True) if gain})
        for time, row in zip(means.tolist(), np.add.reduceat(gains, firsts).tolist(), strict=True)
    ]


def run_scheduler(
    feed: Feed, stories: Sequence[Arrival], rules: Rules, draw: Callable[[], float]
) -> Floats:
    """The post times that the Scheduler chooses as the stories arrive."""
    scheduler = Scheduler(rules, Clock(at=feed.start, mass=dict(feed.mass)), draw)
    posts: list[float] = []

    def run_until(limit: float) -> None:
        # No limit brings an alert forward, so most stories need not ask when one is due.
        while min(scheduler.clock.rings_at, review := scheduler.review_at()) < limit:
            due = scheduler.due(scheduler.clock.at).at
            if min(due, review) >= limit:
                return
            if review < due:
                scheduler.review(review)
            else:
                scheduler.alerted(due)
                scheduler.posted(due, due, charge=False)
                posts.append(due)

    for time, gain in stories:
        run_until(time)
        scheduler.stories(time, gain)
    run_until(math.nextafter(feed.end, math.inf))
    return np.array(posts)
