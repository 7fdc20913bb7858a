"""The stories still to come: what a feed's past leads one to expect, and how it may turn out.

The constants were chosen on Congress accounts other than those of benchmarks/forecast.py.
"""

import math
from bisect import bisect_left
from functools import cache, cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from redqueen.core.traffic import HOURS_KEPT, SPANS, Floats, Traffic
from redqueen.core.zones import DAY, HOUR

FUTURES = 40
_LEAST_WATCHED = 10.0  # seconds: the first stories may come in one request, which shows no rate

_WEEKDAY_SHARE = 0.8  # of the way from the average day to this day of the week
_NEAR_HOURS = np.ones(9)  # over which those two are compared
_FLAT_SHARE = 0.05  # so that no hour is sure to be silent
_SURPRISE_KEPT = 0.8  # as a power: a feed twice as busy as usual stays nearly so,
_SURPRISE_SPANS = 4.0  # and returns to the usual over this many of the spans that it was seen in
_SURPRISE_STORIES = 3.0  # fewer stories than about this many are no surprise
_LATELY = np.linspace(-1, 0, 9)

_FLURRIES = (1.5, 3.0)  # stories that come together: at least, and over hours at most
_UNEXPLAINED = 0.4  # the share of the days' variance that weekday and surprise do not foretell

_WEEK_HOURS = 168
_HOURS = np.arange(_WEEK_HOURS + 1)
_WRAPPED_WEEK = np.arange(-4, _WEEK_HOURS + 4) % _WEEK_HOURS
_PAST_HOURS = (-1 - np.arange(HOURS_KEPT)) % _WEEK_HOURS  # as hours of a week that starts now
_QUARTER_DAYS = np.arange(0, HOURS_KEPT, 6)


class _Habits(NamedTuple):
    week: Floats  # the usual gain from the start of this hour until each of `_HOURS`
    variance: float  # of a quarter day's gain, over the square of its usual gain


class Outlook:
    """`mean_rate` is the gain in a second, over the time in which the feed was watched."""

    def __init__(self, traffic: Traffic, now: float) -> None:
        self._traffic, self._now = traffic, now
        self._hours = traffic.hours_until(now)
        totals = self._hours.cumsum()
        watched = min(now - traffic.first, now % HOUR + (HOURS_KEPT - 1) * HOUR)
        # A few stories dated days before the rest do not show that the feed was watched then.
        bulk = now % HOUR + int(totals.searchsorted(0.99 * totals[-1])) * HOUR
        self._watched = max(bulk if bulk + DAY < watched else watched, _LEAST_WATCHED)
        self.mean_rate = float(totals[-1]) / self._watched

    def futures(self, edges: Floats, wait: float) -> Floats:
        """For each future, the gain until each of `edges`, which are seconds from now, 0 first.

        `wait` is roughly how far ahead matters: a demo is judged by its last minute.
        """
        if not self.mean_rate:
            return np.zeros((FUTURES, len(edges)))
        which = min(bisect_left(SPANS, 2 * wait), len(SPANS) - 1)
        kept = _SURPRISE_KEPT * np.exp(edges[:-1] / (-_SURPRISE_SPANS * SPANS[which]))
        expected = np.zeros(len(edges))
        (self._usual(edges) * self._surprise(which) ** kept).cumsum(out=expected[1:])
        spread, flurry = self._doubts(wait)
        counts, luck, normals = _chance()
        lucky = luck.take(counts[:-1].searchsorted(expected / flurry), axis=1) * expected
        return np.asarray(np.maximum.accumulate(lucky, axis=1) * np.exp(spread * normals))

    @cached_property
    def _habits(self) -> _Habits | None:
        past = self._hours[1 : 1 + max(int((self._watched - self._now % HOUR) // HOUR), 0)]
        return _find_habits(past) if len(past) >= 24 and past.any() else None

    def _doubts(self, wait: float) -> tuple[float, float]:
        """The spread of the logarithm of the traffic, and the gain that comes at one time."""
        story, (fewest, most) = self._traffic.typical_gain, _FLURRIES
        variance = 1 / max(self._watched / DAY, 1) ** 2  # the first days say little of the next
        if self._habits:
            variance += _UNEXPLAINED * math.log1p(self._habits.variance)
            most = min(most, self._habits.variance * self.mean_rate * DAY / 4 / story)
        drift = min(wait / HOUR, 1) ** 0.7  # over seconds, a feed's mood hardly changes
        few_stories = min(story / (self.mean_rate * self._watched), 1)
        flurry = fewest + drift * max(most - fewest, 0)
        return math.sqrt(drift * variance + few_stories), flurry * story

    def _usual(self, edges: Floats) -> Floats:
        """The usual gain between each edge and the next."""
        if self._habits:
            week = self._habits.week
            weeks, hours = np.divmod((self._now % HOUR + edges) / HOUR, _WEEK_HOURS)
            totals = weeks * week[-1] + np.interp(hours, _HOURS, week)
        else:
            totals = self.mean_rate * edges
        return np.asarray(totals[1:] - totals[:-1])

    def _surprise(self, which: int) -> float:
        """How many times busier than usual the feed has been over one of `SPANS`."""
        span, traffic = SPANS[which], self._traffic
        lately = traffic.recent[which] * math.exp(min(traffic.newest - self._now, 0) / span)
        edges = _LATELY * min(4 * span, self._watched)
        usual = float(self._usual(edges) @ np.exp((edges[1:] + edges[:-1]) / (2 * span)))
        few = _SURPRISE_STORIES * traffic.typical_gain
        return (lately + few) / (usual + few)


def _find_habits(past: Floats) -> _Habits:
    """`past` has the gain in each whole hour, latest first, for at least a day."""
    of_week = _PAST_HOURS[: len(past)]
    of_day = of_week % 24
    day = np.bincount(of_day, past) / np.bincount(of_day)
    week = ((1 - _FLAT_SHARE) * day + _FLAT_SHARE * day.sum() / 24)[_HOURS[:-1] % 24]
    if len(past) >= _WEEK_HOURS:
        by_weekday = np.bincount(of_week, past) / np.bincount(of_week)
        near, usually = (np.correlate(w[_WRAPPED_WEEK], _NEAR_HOURS) for w in (by_weekday, week))
        week *= 1 - _WEEKDAY_SHARE + _WEEKDAY_SHARE * near / usually
    quarters = _QUARTER_DAYS[: len(past) // 6]
    seen, usual = np.add.reduceat(past, quarters), np.add.reduceat(day[of_day], quarters)
    variance = (math.hypot(*(seen - usual).tolist()) / math.hypot(*usual.tolist())) ** 2
    return _Habits(np.concatenate([[0.0], week.cumsum()]), variance)


@cache
def _chance() -> tuple[Floats, Floats, Floats]:
    """Fixed draws, so that the same state always gives the same forecast.

    Expected counts; for each future, a Poisson process's count over each of those; and for each
    future, a normal draw.
    """
    rng = np.random.default_rng(0)
    counts = np.geomspace(1e-2, 1e5, 2000)
    luck = rng.poisson(np.diff(counts, prepend=0), (FUTURES, len(counts))).cumsum(axis=1) / counts
    luck /= np.where(counts > 0.2, luck.mean(axis=0), 1)  # so few futures are off on average
    normals = [[NormalDist().inv_cdf((future + 0.5) / FUTURES)] for future in range(FUTURES)]
    return counts, luck, np.array(normals)
