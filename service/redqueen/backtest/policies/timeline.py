"""The Scheduler's rule at a fixed q, a post at a time in place of a story at a time.

Running sums give the integral of u between any two moments, so each post is one search.
The tests hold this against the Scheduler.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from redqueen.backtest.arrays import Floats, running
from redqueen.backtest.feed import Feed
from redqueen.core.limits import tally_alert
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.significance import NO_PROFILE


class Timeline:
    """A feed cut at every story and every change of a profile, so that u is flat in between."""

    def __init__(self, feed: Feed) -> None:
        edges, values = feed.steps
        self.knots = knots = np.unique(np.r_[edges, feed.times])
        self.end = feed.end
        gains = np.zeros((len(knots), values.shape[1]))
        np.add.at(gains, np.searchsorted(knots, feed.times), feed.gains[feed.authors])
        # By knot and profile: the pressure if nobody had ever posted, and sqrt of the profile.
        self.pressure = np.cumsum(gains, axis=0)
        self.roots = np.sqrt(values)[np.searchsorted(edges[:-1], knots, side="right") - 1]
        steps = self.roots[:-1] * np.diff(knots)[:, None]
        area = running((self.pressure[:-1] * steps).sum(axis=1))
        self.total_area = float(area[-1])
        self._exposure = running(steps)
        self._varies = bool(feed.profiles)
        # Python lists: the searches below look at single items.
        self._times: list[float] = knots.tolist()
        self._area: list[float] = area.tolist()
        self._level: list[float] = self.pressure[:, 0].tolist()
        self._stories: list[int] = [*np.flatnonzero(gains.any(axis=1)).tolist(), len(knots)]

    def posts(self, rules: Rules, root_price: float, draw: Callable[[], float]) -> list[float]:
        """The post times at the price sqrt(q)."""
        is_steady = rules.policy == "steady"
        return self.walk(
            rules, lambda first, _: self._ring(first, root_price * (1.0 if is_steady else draw()))
        )

    def walk(self, rules: Rules, ring: Callable[[int, list[float]], float]) -> list[float]:
        """Post at each `ring(first story's knot, posts so far)`, or when the limits next allow."""
        limits = _Gate(rules) if rules.quiet_hours or rules.min_gap or rules.max_per_day else None
        posts: list[float] = []
        first = self._stories[0]
        while first < len(self._times):
            at = ring(first, posts)
            while limits and at <= self.end and (opens := limits.next_open(at)) > at:
                at = self._next_live(first, opens)
            if at > self.end:
                break
            posts.append(at)
            if limits:
                limits.posted(at)
            first = self._stories[bisect_left(self._stories, bisect_right(self._times, at))]
        return posts

    def rates(self, first: int, start: int, stop: int) -> Floats:
        """sqrt(q) * u after each knot from `start` to `stop`, for the stories from `first` on."""
        cleared = self.pressure[first - 1] if first else 0.0
        rates: Floats = ((self.pressure[start:stop] - cleared) * self.roots[start:stop]).sum(axis=1)
        return rates

    def _ring(self, first: int, amount: float) -> float:
        times, area = self._times, self._area
        if self._varies:
            cleared = self.pressure[first - 1] if first else np.zeros(self.pressure.shape[1])
            exposure = self._exposure

            def integral(knot: int) -> float:
                return area[knot] - float(cleared.dot(exposure[knot]))
        else:
            level, origin = self._level[first - 1] if first else 0.0, times[0]

            def integral(knot: int) -> float:
                return area[knot] - level * (times[knot] - origin)

        goal = integral(first) + amount
        knot = bisect_left(range(len(times)), goal, first + 1, key=integral) - 1
        if knot + 1 == len(times):
            return math.inf
        rate = self.rates(first, knot, knot + 1)[0] if self._varies else self._level[knot] - level
        if rate <= 0:  # only rounding can end the search where nothing counts
            return self._next_live(first, times[knot + 1])
        return min(times[knot] + float((goal - integral(knot)) / rate), times[knot + 1])

    def _next_live(self, first: int, at: float) -> float:
        """The first moment from `at` on when a follower who counts has sunk the post."""
        if not self._varies:
            return at
        start, span = bisect_right(self._times, at) - 1, 1
        while start < len(self._times):
            if len(live := np.flatnonzero(self.rates(first, start, start + span))):
                return max(at, self._times[start + live[0]])
            start, span = start + span, 8 * span
        return math.inf


class _Gate:
    """Asks the Scheduler when its limits let an alert out."""

    def __init__(self, rules: Rules) -> None:
        self._clock = Clock(at=0.0, pressure={NO_PROFILE: 1.0})
        self._scheduler = Scheduler(replace(rules, profiles={}), self._clock, lambda: 1.0)

    def next_open(self, at: float) -> float:
        self._clock.at = self._clock.rings_at = at
        return self._scheduler.due().at

    def posted(self, at: float) -> None:
        self._clock.last_alert_at = at
        if self._scheduler.rules.max_per_day:
            tally_alert(self._clock.tallies, at)
