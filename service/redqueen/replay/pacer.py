"""Settings on a recording's calendar, for a service that runs on the real one.

Sped up by X, the rule is the same at a price of q / X^2. Nothing else can be rescaled: a budget
remembers a real week, and quiet hours, profiles and `max_per_day` follow the real clock. So a
`Scheduler` runs here on recorded time, with its own clock stopped. It gives the price that the
service should use, and says how long the limits would have held each of the service's alerts.
"""

import math

import numpy as np

from redqueen.backtest import Feed
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from redqueen_client import Settings

# The service is told of a new price once it has moved by this share.
_PRICE_TOLERANCE = 0.02
_WIDEST_ROOT = 1e150  # of a price that neither overflows nor rounds to 0


class Pacer:
    """No I/O. All times are the recording's, in Unix seconds."""

    def __init__(self, feed: Feed, rules: Rules, speed: float) -> None:
        self._feed = feed
        self._speed = speed
        self._clock = Clock(at=feed.start, mass=dict(feed.mass), remaining=math.inf)
        self._scheduler = Scheduler(rules, self._clock, lambda: math.inf)
        self._played = 0
        self._told_q = 0.0
        self._told_step = -1
        self.posts: list[float] = []

    @property
    def next_story_at(self) -> float:
        times = self._feed.times
        return float(times[self._played]) if self._played < len(times) else math.inf

    def play_until(self, now: float) -> range:
        """Move on to `now`, and give the indexes of the stories that have come since last time."""
        stories = range(self._played, int(np.searchsorted(self._feed.times, now, side="right")))
        self._played = stories.stop
        if stories:
            self._scheduler.stories(now, self._pressure(stories.start))
        self._scheduler.review(now)  # no story moves a budget's price
        return stories

    def changes(self) -> Settings:
        """What the service's settings need to match this moment of the recording."""
        changes: Settings = {}
        q = min(max(self._clock.root_price / self._speed, 1 / _WIDEST_ROOT), _WIDEST_ROOT) ** 2
        if self._clock.root_price and not math.isclose(q, self._told_q, rel_tol=_PRICE_TOLERANCE):
            changes["q"] = self._told_q = q
        edges, values = self._feed.steps
        step = int(np.searchsorted(edges[:-1], self._clock.at, side="right")) - 1
        if self._feed.profiles and step != self._told_step:
            self._told_step = step
            present = zip(self._feed.profiles, values[step, 1:].tolist(), strict=True)
            changes["profiles"] = {name: {"values": [value] * 7} for name, value in present}
        return changes

    def alerted(self, at: float) -> None:
        """The service's clock rang. It counts as priced, so that no review takes it back."""
        self._clock.rings_at = at
        self._clock.at = self._clock.priced_at = max(self._clock.at, at)

    def take_post(self, now: float) -> float | None:
        """The time of the post that answers the alert, if the limits allow one by `now`."""
        if self._clock.rings_at == math.inf:
            return None
        at = self._scheduler.due().at
        if at > now:
            self._scheduler.hold(now)
            return None
        left = self._pressure(int(np.searchsorted(self._feed.times, at, side="right")))
        self._scheduler.alerted(at)
        self._scheduler.posted(at, at, left, charge=False)
        self._clock.remaining = self._clock.rings_at = math.inf
        self.posts.append(at)
        return at

    def _pressure(self, first: int) -> dict[str, float]:
        """That of the stories played, from the index `first` on."""
        gains = self._feed.gains[self._feed.authors[first : self._played]].sum(axis=0).tolist()
        named = zip(self._feed.profile_names, gains, strict=True)
        return {name: gain for name, gain in named if gain}
