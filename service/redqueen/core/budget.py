"""A budget in posts a day sets the price q online, with no look-ahead.

If pressure grew at a constant L a second, sqrt(q) = c * L * gap^2 would give a post every gap.
The price is that, for the past week's L, times four corrections:

    trim     learns what the formula misses: uneven traffic, sparse feeds, profiles, limits
    balance  wins back posts made above the budget and, gently, those owed
    brake    stops a rush of posts, or a day-long spree, when the traffic leaps
    lull     (`steady` only) posts when the feed falls quiet, since a post then lasts longest
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from redqueen.core.clocks import Floats
from redqueen.core.limits import QuietHours
from redqueen.core.zones import DAY, HOUR, WEEK

_PACE_CONSTANT = {"redqueen": 2 / math.pi, "steady": 0.5}

_BALANCE_DAYS = 3  # in which a surplus shrinks to 1/e; also the largest debt
_FASTEST_CATCH_UP = 1.2  # times the budget's pace
_OVERSPENT_WAIT = 1.5  # times the usual
_TRIM_RANGE = (-6.0, 2.0)
_LEAD_DAYS = 0.1  # aimed for, so that a week which ends in a silent day is still near its budget

# Beyond these multiples of the budget's pace, only a few posts go unchecked.
_RUSH_PACE, _RUSH_POSTS = 4.0, 2.0
_SPREE_PACE, _SPREE_DAYS = 1.5, 0.4

# The lull compares the last minutes with the last hours. docs/reference/paper.md has its tuning.
_LULL_HOURS = 8 * HOUR
_LULL_RATIO = 32
_LULL_FLOOR = 0.25  # of the week's traffic, added to both, so that silence has a finite effect
_LULL_CEILING = 1.25  # on the price in a burst, which would show the next post as far away
_LULL_SHORTEST_GAP = HOUR / 2  # closer posts cannot outlast a lull


@dataclass
class Ledger:
    """What the controller remembers. It is stored: a new field needs a default."""

    traffic: float = 0.0  # pressure gained, fading over a week
    exposure: float = 0.0  # seconds watched since the first story, fading alike
    last_minutes: float = 0.0  # pressure gained, fading over the lull's short span
    last_hours: float = 0.0  # and over its long one
    silence: float = 0.0  # seconds since the last story
    surplus: float = 0.0  # posts made minus posts owed
    rush: float = 0.0  # posts made faster than the rush pace
    spree: float = 0.0  # and than the spree pace
    trim: float = 0.0  # the logarithm of a factor on sqrt(q)
    trim_weight: float = 0.0  # the alerts that the trim has learned from
    expected: float = 0.0  # posts that the price was meant to bring since the last one
    was_ignored: bool = False  # then the wait for this alert says nothing about the price

    def forget_pace(self) -> None:
        """The budget or its limits changed, so what was learned of them no longer holds."""
        self.trim = self.trim_weight = self.expected = self.rush = self.spree = 0.0


class Budget:
    def __init__(self, posts_per_day: float, policy: str, quiet: QuietHours) -> None:
        self.gap = gap = DAY / posts_per_day
        self._open_gap = _open_gap(gap, quiet)
        self._scale = _PACE_CONSTANT[policy] * self._open_gap**2
        # A post a minute is a replay or a demo, whose days pass as fast as its posts do.
        day = 12 * gap if gap < 60 and quiet.open_share == 1 else DAY
        self._longest_silence = max(day, gap)
        self._memory = max(7 * day, 3 * gap)
        self._balance = max(_BALANCE_DAYS * day / gap, 4)
        self._most_surplus = max(7 * day / gap, 4)
        self._lead = _LEAD_DAYS * day / gap
        self._spree_posts = max(_SPREE_DAYS * day / gap, 3)
        self._trim_weights = (max(2 * day / gap, 8), max(7 * day / gap, 16))
        self._heeds_lulls = policy == "steady" and self._open_gap >= _LULL_SHORTEST_GAP
        self._hours = min(self._open_gap, _LULL_HOURS)
        self._minutes = self._hours / _LULL_RATIO
        self.review_interval = self._minutes if self._heeds_lulls else max(gap / 4, 0.05)

    def elapse(self, ledger: Ledger, seconds: float, *, paused: bool, weight: float = 1) -> None:
        """Let time pass. `weight` is the audience's significance meanwhile, against its mean."""
        gaps = max(weight, 1) * seconds / self._open_gap
        ledger.rush = max(ledger.rush - _RUSH_PACE * gaps, 0.0)
        ledger.spree = max(ledger.spree - _SPREE_PACE * gaps, 0.0)
        ledger.last_minutes *= math.exp(-seconds / self._minutes)
        ledger.last_hours *= math.exp(-seconds / self._hours)
        # A longer silence is an outage, and says nothing of the traffic or the price.
        heard = (
            min(seconds, max(self._longest_silence - ledger.silence, 0)) if ledger.traffic else 0
        )
        ledger.silence += seconds
        faded = -math.expm1(-heard / self._memory)
        ledger.traffic -= ledger.traffic * faded
        ledger.exposure += (self._memory - ledger.exposure) * faded
        if paused:
            ledger.surplus = max(ledger.surplus - seconds / self.gap, min(ledger.surplus, 0))
        elif ledger.traffic or ledger.surplus > 0:
            ledger.expected += heard / self.gap * self._pace(ledger)
            ledger.surplus = max(ledger.surplus - seconds / self.gap, -self._balance)

    def observe(self, ledger: Ledger, gain: float) -> None:
        """Stories raised the pressure."""
        if gain > 0:
            ledger.traffic += gain
            ledger.last_minutes += gain
            ledger.last_hours += gain
            ledger.silence = 0.0

    def observe_past(self, ledger: Ledger, ages: Floats, gains: Floats) -> None:
        """Like `observe`, for stories that came so many seconds ago, the latest last."""
        if len(some := gains.nonzero()[0]):
            ledger.traffic += float(gains @ np.exp(ages / -self._memory))
            ledger.last_minutes += float(gains @ np.exp(ages / -self._minutes))
            ledger.last_hours += float(gains @ np.exp(ages / -self._hours))
            ledger.silence = float(ages[some[-1]])

    def spend(self, ledger: Ledger, posts: int = 1) -> None:
        """Posts or alerts were made."""
        ledger.surplus = min(ledger.surplus + posts, self._most_surplus)
        ledger.rush = min(ledger.rush + posts, _RUSH_POSTS + 10)
        ledger.spree = min(ledger.spree + posts, 3 * self._spree_posts)

    def learn(self, ledger: Ledger) -> None:
        """An alert went out: trim the price by how early or late it was."""
        if ledger.was_ignored:
            return
        least, most = self._trim_weights
        ledger.trim_weight = min(max(ledger.trim_weight + 1, least), most)
        step = 2 * (1 - ledger.expected) / ledger.trim_weight
        ledger.trim = min(max(ledger.trim + step, _TRIM_RANGE[0]), _TRIM_RANGE[1])

    def restart(self, ledger: Ledger, *, ignored: bool) -> None:
        """The wait for the next alert begins: after a post, or after an ignored alert."""
        ledger.expected, ledger.was_ignored = 0.0, ignored

    def root_price(self, ledger: Ledger) -> float:
        """sqrt(q), in the unit of the gains observed; 0 before the first story."""
        # The first stories say little about the rate, so they are spread over half a gap.
        growth = ledger.traffic / max(ledger.exposure, self._open_gap / 2)
        correction = math.exp(ledger.trim + self._brake(ledger)) / self._pace(ledger) ** 2
        price = self._scale * growth * correction
        if self._heeds_lulls and growth:
            now = ledger.last_minutes / self._minutes / growth + _LULL_FLOOR
            lately = ledger.last_hours / self._hours / growth + _LULL_FLOOR
            price *= min(math.sqrt(now / lately), _LULL_CEILING)
        return price

    def root_prices_ahead(
        self, ledger: Ledger, idle: float, edges: Floats, gained: Floats
    ) -> Floats:
        """The array form of `root_price`, for forecasts in which no post is made.

        After `idle` seconds, each row of `gained` is one future's gain until each of `edges`,
        which start at 0. The result has the price at each later edge.
        """
        times, gains = idle + edges[1:], gained[:, 1:] - gained[:, :-1]

        def faded(total: float, span: float) -> Floats:
            return total * np.exp(times / -span) + gains @ _fading(edges.tobytes(), span)

        exposure = ledger.exposure - (self._memory - ledger.exposure) * np.expm1(
            times / -self._memory
        )
        growth = faded(ledger.traffic, self._memory) / np.maximum(exposure, self._open_gap / 2)
        gaps = times / self._open_gap
        rush = ledger.rush - _RUSH_POSTS - _RUSH_PACE * gaps
        spree = 6 * ((ledger.spree - _SPREE_PACE * gaps) / self._spree_posts - 1)
        brake = np.maximum(np.maximum(rush, spree), 0.0)
        surplus = np.minimum(ledger.surplus - times / self.gap, self._most_surplus)
        slowness = np.maximum((surplus - self._lead) / self._balance, -math.log(_FASTEST_CATCH_UP))
        prices = growth * (self._scale * np.exp(ledger.trim + brake + 2 * slowness))
        if self._heeds_lulls:
            floor = _LULL_FLOOR * growth + 1e-300
            now = faded(ledger.last_minutes, self._minutes) / self._minutes + floor
            lately = faded(ledger.last_hours, self._hours) / self._hours + floor
            prices *= np.minimum(np.sqrt(now / lately), _LULL_CEILING)
        return np.asarray(prices)

    def is_overspent(self, ledger: Ledger) -> bool:
        """Whether the posts made beyond the budget put the next alert off markedly."""
        return math.exp(self._brake(ledger) / 2) / min(self._pace(ledger), 1) > _OVERSPENT_WAIT

    def _brake(self, ledger: Ledger) -> float:
        return max(ledger.rush - _RUSH_POSTS, 6 * (ledger.spree / self._spree_posts - 1), 0.0)

    def _pace(self, ledger: Ledger) -> float:
        """How fast to post, as a multiple of the budget."""
        # A surplus from other settings may lie far outside these ones' range.
        surplus = min(max(ledger.surplus, -self._balance), self._most_surplus)
        return min(math.exp((self._lead - surplus) / self._balance), _FASTEST_CATCH_UP)


@lru_cache(maxsize=512)
def _fading(packed_edges: bytes, span: float) -> Floats:
    """The share of a gain spread over step i that is left at the end of step j."""
    edges = np.frombuffer(packed_edges) / span
    steps, lags = np.diff(edges)[:, None], edges[1:] - edges[1:, None]
    return np.asarray(np.triu(np.exp(-np.abs(lags)) * -np.expm1(-steps) / steps))


def _open_gap(gap: float, quiet: QuietHours) -> float:
    """The gap to aim for, so that the budget is met although quiet hours hold alerts back."""
    if quiet.open_share == 1:
        return gap
    openings = quiet.quiet_minutes.count(b"\1\0", 0, len(quiet.quiet_minutes) // 2 + 1)
    posts = WEEK / gap / openings  # for each opening
    opened = WEEK * quiet.open_share / openings
    closed = WEEK / openings - opened
    # A quiet spell of x gaps brings x - x^2 / 2 of a post, and half of one once x passes 1.
    if posts - 0.5 >= opened / closed:
        aim = opened / (posts - 0.5)
    else:
        period = opened + closed
        aim = (period + math.sqrt(max(period**2 - 2 * posts * closed**2, 0))) / (2 * posts)
    # To skip some openings, the gap must at least outlast a quiet spell.
    return max(aim, gap - closed / 2) if posts < 1 else aim
