"""A feed's usual traffic: what it brought in each hour of two weeks, and in the last moments."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from redqueen.core.zones import HOUR

Floats = NDArray[np.float64]

HOURS_KEPT = 14 * 24 + 1
# Seconds over which the recent sums fade. The short ones serve a demo, a replay and a new feed.
SPANS = (10.0, 60.0, 360.0, 2160.0, 12960.0)
_SPANS = np.array(SPANS)[:, None]


@dataclass
class Traffic:
    """Sums of the stories' gains. It is stored: a new field needs a default."""

    first: float = math.inf  # the date of the earliest story
    newest: float = -math.inf
    hours: bytes = b""  # a float64 for each UTC hour, back from that of `newest`
    recent: list[float] = field(default_factory=lambda: [0.0] * len(SPANS))  # as of `newest`
    squares: float = 0.0  # the squared gains, fading over the longest span

    def observe(self, dates: Floats, gains: Floats) -> None:
        """Count stories, in any order and any number of calls.

        A gain is the pressure that a story adds, for each unit of the audience's mass.
        """
        dates, gains = dates[gains > 0], gains[gains > 0]
        if not len(dates):
            return
        newest = max(self.newest, float(dates.max()))
        ages = (newest // HOUR - dates // HOUR).astype(np.intp)
        kept = ages < HOURS_KEPT
        hours = self.hours_until(newest)
        hours += np.bincount(ages[kept], gains[kept], HOURS_KEPT)
        self.hours = hours[: np.flatnonzero(hours)[-1] + 1].tobytes()

        faded = np.exp((self.newest - newest) / _SPANS[:, 0])
        weights = np.exp((dates - newest) / _SPANS)
        self.recent = (self.recent * faded + weights @ gains).tolist()
        self.squares = float(self.squares * faded[-1] + weights[-1] @ gains**2)
        self.first, self.newest = min(self.first, float(dates.min())), newest

    def hours_until(self, now: float) -> Floats:
        """The gain in each of `HOURS_KEPT` hours, back from the one that holds `now`."""
        hours = np.zeros(HOURS_KEPT, "<f8")
        if self.hours:
            silent = min(max(int(now // HOUR - self.newest // HOUR), 0), HOURS_KEPT)
            stored = np.frombuffer(self.hours, "<f8")[: HOURS_KEPT - silent]
            hours[silent : silent + len(stored)] = stored
        return hours

    @property
    def typical_gain(self) -> float:
        """That of the story behind a random unit of the recent gain."""
        return self.squares / self.recent[-1] if self.squares else 1.0
