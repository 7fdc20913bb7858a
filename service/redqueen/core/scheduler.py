"""The posting rule, for the service and the backtest alike.

RedQueen (Zarezade et al., WSDM 2017) posts with intensity

    u(t) = sum_j sqrt(s_j(t) / q) * r_j(t)

Each story starts an exponential clock and the earliest clock wins. Equally, it posts when the
integral of u since the last post reaches a draw from Exp(1); `steady` posts when it reaches 1.

No story or own post moves a budget's price. Reviews do, one of them just before each alert.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from redqueen.core.budget import Ledger
from redqueen.core.clocks import Floats, Gains, crossing, earliest_ring, weighed
from redqueen.core.limits import Tallies, daily_cap_ends, tally_alert
from redqueen.core.rules import Rules
from redqueen.core.significance import EXACT_WEEKS, NO_PROFILE, Pressure
from redqueen.core.zones import DAY, WEEK

CENTURY = 36525 * DAY
_NOTABLE_RISE = 1.02  # a smaller rise of the price does not put off a clock that rings

Delay = Literal["quiet_hours", "min_gap", "max_per_day", "resting"]


class Due(NamedTuple):
    at: float  # infinity when nothing is due
    delayed_by: Delay | None = None


@dataclass
class Clock:
    """The scheduler's whole memory. It is stored: a new field needs a default."""

    at: float
    pressure: dict[str, float] = field(default_factory=dict)
    # The audience's size by profile. Traffic is kept per unit of it, so that a budget's price
    # follows a change of audience at once.
    mass: dict[str, float] = field(default_factory=lambda: {NO_PROFILE: 1.0})
    root_price: float = 0.0  # sqrt(q); 0 while a budget has seen no story
    priced_at: float = -math.inf
    spent: float = 0.0  # of the integral of u, since the price was set or the clock restarted
    remaining: float = 1.0  # of it, from `at` until the clock rings; negative afterwards
    rings_at: float = math.inf  # before any limit
    not_before: float = -math.inf
    rest_until: float = -math.inf
    waiting: bool = False  # for the answer to an alert
    last_post_at: float = -math.inf
    last_alert_at: float = -math.inf
    least_gap: float = 0.0  # between alerts, set by the operator and not by the broadcaster
    tallies: Tallies = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)


class Scheduler:
    """Applies what happens, in time order, to a `Clock`.

    Call `review` at `review_at()` or `alerted` at `due().at`, whichever comes first.
    `draw` gives independent samples of Exp(1).
    """

    def __init__(self, rules: Rules, clock: Clock, draw: Callable[[], float]) -> None:
        self.rules = rules
        self.clock = clock
        self._draw = draw

    def stories(self, now: float, gain: Pressure) -> None:
        """Stories arrived and raised the pressure by `gain`. One draw serves them all."""
        clock = self.clock
        self._advance(now)
        self._observe(gain)
        if not clock.root_price:
            self._plan()
        if self.rules.policy == "redqueen" and not self._has_rung():
            clock.rings_at = min(clock.rings_at, self._reach(gain, self._draw()))
        self._add(gain)

    def arrivals(self, times: Floats, gains: Gains, draws: Floats) -> None:
        """The array form of `stories`: one call for many arrivals, each with its own draw."""
        times = np.maximum(times, self.clock.at)
        first, significance = 0, self.rules.significance
        if not self.clock.root_price:  # the first story that counts sets it
            first = int((weighed(significance, gains) > 0).argmax())
            self._advance(float(times[first]))
            self._add({name: float(gain[:first].sum()) for name, gain in gains.items()})
            self._observe({name: float(gain[first]) for name, gain in gains.items()})
            self._plan()
            observed = 1
        else:
            observed = 0
        for step in significance.steps(times[first:]):
            part = slice(first + step.start, first + step.stop)
            some = {name: gain[part] for name, gain in gains.items()}
            self._arrivals_in_one_step(times[part], some, draws[part], observed)
            observed = 0

    def overtaken(self, times: Floats, gains: Gains) -> None:
        """Arrivals before a post that is given next. They only show a budget the traffic."""
        self._advance_through(np.maximum(times, self.clock.at), gains, 0, 0.0)

    def posted(
        self,
        now: float,
        at: float,
        left: Pressure | None = None,
        *,
        charge: bool = True,
        draw: float | None = None,
    ) -> None:
        """The broadcaster posted at `at`; `left` is the pressure of the stories dated later.

        A post that answers an alert is not charged: the alert was.
        """
        self._advance(now)
        if charge:
            self.spend()
        self.clock.pressure = dict(left or {})
        self.clock.last_post_at = at
        self.clock.waiting = False
        self.clock.rest_until = -math.inf
        if budget := self.rules.budget:
            budget.restart(self.clock.ledger, ignored=False)
        self._restart(draw, keep_price=bool(self.clock.root_price))

    def spend(self, posts: int = 1) -> None:
        """Take posts out of the budget."""
        if budget := self.rules.budget:
            budget.spend(self.clock.ledger, posts)

    def alerted(self, now: float) -> None:
        """An alert went out. Nothing more is due until `posted` or `unanswered`."""
        self._advance(now)
        self.spend()
        if budget := self.rules.budget:
            budget.learn(self.clock.ledger)
            self.clock.root_price, self.clock.priced_at = self._price(), self.clock.at
        self.clock.waiting = True
        self.clock.last_alert_at = now
        tally_alert(self.clock.tallies, now)

    def unanswered(self, now: float) -> None:
        """The alert was skipped or expired. Under a budget, the next one waits its turn."""
        self._advance(now)
        self.clock.waiting = False
        if budget := self.rules.budget:
            self.clock.rest_until = self.clock.last_alert_at + budget.gap
            budget.restart(self.clock.ledger, ignored=True)
        self._restart()

    def audience_changed(self, now: float, pressure: Pressure, mass: Pressure) -> None:
        self._advance(now)
        mean = self.rules.significance.mean
        if self.rules.budget and mean(self.clock.mass) > 0:
            self.clock.root_price *= mean(mass) / mean(self.clock.mass)
        self.clock.pressure, self.clock.mass = dict(pressure), dict(mass)
        self._seed_budget()
        if self.rules.significance.mean(pressure) <= 0:
            self._restart()
        elif not self._has_rung():
            self._plan()

    def rules_changed(self, now: float, rules: Rules) -> None:
        clock, old = self.clock, self.rules
        self._advance(now)
        self.rules = rules
        clock.not_before = clock.at
        if rules.posts_per_day != old.posts_per_day:
            clock.ledger.surplus = 0.0
            if clock.rest_until > clock.at:
                clock.rest_until = clock.last_alert_at + (rules.budget.gap if rules.budget else 0)
        if replace(rules, paused=old.paused) != old:
            clock.ledger.forget_pace()
        self._seed_budget()
        if rules.policy != old.policy or (
            rules.policy == "redqueen" and _rate(rules) != _rate(old)
        ):
            self._restart()
        elif _rate(rules) != _rate(old):
            self._plan()

    def hold(self, now: float) -> None:
        """No alert could go out before `now`."""
        self.clock.not_before = now

    def turn_back(self, now: float) -> None:
        """The time was ahead, and has been corrected to `now`. Nothing has happened later."""
        clock, had_rung = self.clock, self._has_rung()
        clock.rest_until -= max(clock.last_alert_at - now, 0)
        for name in ("at", "priced_at", "not_before", "last_post_at", "last_alert_at"):
            setattr(clock, name, min(getattr(clock, name), now))
        clock.tallies = [(min(at, now), alerts) for at, alerts in clock.tallies]
        if had_rung:
            clock.rings_at = min(clock.rings_at, now)
        else:
            self._aim()

    def review(self, now: float) -> None:
        """Bring the price up to date."""
        clock = self.clock
        self._advance(now)
        if self._ring_stands():
            return
        if self._just_before_ring() <= clock.at and not self._price_rose(_NOTABLE_RISE):
            clock.priced_at = clock.at
        else:
            self._plan()

    def take_higher_price(self, now: float, factor: float = _NOTABLE_RISE) -> None:
        """Do now what the review before the ring would do, if the price has risen so much."""
        if self.rules.budget and not self._ring_stands():
            self._advance(now)
            if self._price_rose(factor):
                self._plan()

    def price_expires_at(self) -> float:
        clock, rules = self.clock, self.rules
        if clock.waiting or rules.paused or self._ring_stands():
            return math.inf
        interval = rules.budget.review_interval if rules.budget else math.inf
        if rules.significance.varies:
            interval = min(interval, EXACT_WEEKS * WEEK / 2)
        if interval == math.inf:
            return interval
        return max(clock.priced_at + max(interval, clock.least_gap), clock.at)

    def review_at(self) -> float:
        expires_at = self.price_expires_at()
        if self.clock.rings_at == math.inf or expires_at == math.inf:
            return math.inf
        return min(expires_at, self._just_before_ring()) if self.rules.budget else expires_at

    def intensity(self, now: float) -> float:
        if not self.clock.root_price:
            return 0.0
        return self.rules.significance.at(self.clock.pressure, now) / self.clock.root_price

    def due(self, not_before: float = -math.inf) -> Due:
        """The time of the next alert under every limit, and the limit that set it."""
        clock, rules = self.clock, self.rules
        if clock.waiting or rules.paused or clock.rings_at > clock.at + CENTURY:
            return Due(math.inf)
        due = self.allowed_from(max(clock.rings_at, not_before))
        # Quiet hours and profiles repeat weekly, so a time that both allow comes soon or never.
        latest = min(due.at + WEEK + DAY, clock.at + CENTURY)
        while due.at <= latest:
            if (opens := rules.quiet.next_open(due.at)) > due.at:
                due = Due(opens, "quiet_hours")
            if rules.significance.at(clock.pressure, due.at) > 0:
                return due
            # A delayed alert also waits for an hour in which some follower counts.
            counts_at = rules.significance.reach(clock.pressure, due.at, 0.0)
            due = due._replace(at=counts_at if counts_at > due.at else math.inf)
        return Due(math.inf, due.delayed_by)

    def allowed_from(self, at: float) -> Due:
        """The first time from `at` on that the rest, the gaps and the daily limit allow."""
        clock, rules = self.clock, self.rules
        due = Due(max(at, clock.not_before))
        if clock.rest_until > due.at:
            due = Due(clock.rest_until, "resting")
        gap_ends = max(clock.last_post_at, clock.last_alert_at) + rules.min_gap
        if (gap_ends := max(gap_ends, clock.last_alert_at + clock.least_gap)) > due.at:
            due = Due(gap_ends, "min_gap")
        if rules.max_per_day is not None:
            cap_ends = daily_cap_ends(clock.tallies, rules.max_per_day)
            if cap_ends is not None and cap_ends > due.at:
                due = Due(cap_ends, "max_per_day")
        return due

    def _arrivals_in_one_step(
        self, times: Floats, gains: Gains, draws: Floats, observed: int
    ) -> None:
        clock, significance = self.clock, self.rules.significance
        first, last = float(times[0]), float(times[-1])
        self._advance(first)
        rates, level = weighed(significance, gains, first), significance.at(clock.pressure, first)
        races = bool(clock.root_price) and not self._has_rung()
        if races and self.rules.policy == "steady":
            amount = clock.remaining * clock.root_price
            clock.rings_at = crossing(times, level + rates.cumsum(), amount)
        elif races:
            ring = earliest_ring(significance, times, gains, draws * clock.root_price)
            clock.rings_at = min(clock.rings_at, ring)
        self._advance_through(times, gains, observed, float(rates @ (last - times)))
        if races and self._has_rung():
            beyond = rates @ (last - np.maximum(times, clock.rings_at))
            clock.remaining = -float(beyond + level * (last - clock.rings_at)) / clock.root_price
        self._add({name: float(gain.sum()) for name, gain in gains.items()})

    def _advance_through(self, times: Floats, gains: Gains, observed: int, added: float) -> None:
        """Move to the last arrival, and show the budget all but the first `observed` of them."""
        self._advance(float(times[0]))
        if not observed:
            self._observe({name: float(gain[0]) for name, gain in gains.items()})
        self._advance(float(times[-1]), added)
        budget, significance = self.rules.budget, self.rules.significance
        if budget and len(times) > 1 and (mass := significance.mean(self.clock.mass)) > 0:
            later = weighed(significance, gains)[1:] / mass
            budget.observe_past(self.clock.ledger, times[-1] - times[1:], later)

    def _observe(self, gain: Pressure) -> None:
        budget, mean = self.rules.budget, self.rules.significance.mean
        if budget and (mass := mean(self.clock.mass)) > 0:
            budget.observe(self.clock.ledger, mean(gain) / mass)

    def _seed_budget(self) -> None:
        """The standing ranks are all that a budget knows of the traffic until it sees a story."""
        if not self.clock.ledger.traffic:
            self._observe(self.clock.pressure)

    def _has_rung(self) -> bool:
        return self.clock.rings_at <= self.clock.at

    def _just_before_ring(self) -> float:
        return math.nextafter(self.clock.rings_at, -math.inf)

    def _ring_stands(self) -> bool:
        """The clock has rung, and no review can take that back."""
        if self.rules.budget:
            return self._just_before_ring() <= self.clock.priced_at
        return self._has_rung()

    def _price_rose(self, factor: float) -> bool:
        return self._price() > factor * self.clock.root_price

    def _add(self, gain: Pressure) -> None:
        """Raise the pressure. RedQueen's clocks for this gain have been drawn already."""
        clock = self.clock
        for profile, value in gain.items():
            if value:
                clock.pressure[profile] = clock.pressure.get(profile, 0.0) + value
        if self._has_rung():
            return
        if self.rules.policy == "steady":
            self._aim()
        elif clock.rings_at < math.inf:
            ahead = self.rules.significance.integral(clock.pressure, clock.at, clock.rings_at)
            clock.remaining = ahead / clock.root_price
            if not 0 < clock.remaining < math.inf:
                clock.remaining = self._draw()  # rounding lost it; any fresh draw is as good

    def _advance(self, now: float, added: float = 0.0) -> None:
        """`added` is the integral of the pressure that came meanwhile."""
        clock, rules = self.clock, self.rules
        if now <= clock.at:
            return
        passed = rules.significance.integral(clock.pressure, clock.at, now)
        if clock.root_price:
            used = (passed + added) / clock.root_price
            clock.spent += used
            clock.remaining = (min if now >= clock.rings_at else max)(clock.remaining - used, 0.0)
        if rules.budget:
            usual = rules.significance.mean(clock.pressure) * (now - clock.at)
            weight = passed / usual if usual > 0 else 1.0
            rules.budget.elapse(clock.ledger, now - clock.at, paused=rules.paused, weight=weight)
        clock.at = now

    def _restart(self, draw: float | None = None, *, keep_price: bool = False) -> None:
        clock = self.clock
        clock.remaining = 1.0 if self.rules.policy == "steady" else draw or self._draw()
        clock.spent = 0.0
        if keep_price:
            self._aim()
        else:
            self._plan()

    def _price(self) -> float:
        if budget := self.rules.budget:
            mass = self.rules.significance.mean(self.clock.mass)
            return budget.root_price(self.clock.ledger) * mass
        return math.sqrt(self.rules.q or 0.0)

    def _plan(self) -> None:
        """Set the price, and find when the clock rings at that price."""
        clock, price = self.clock, self._price()
        if price and clock.root_price not in (0.0, price):
            share = clock.root_price / price
            if self.rules.policy == "steady":  # all since the last post counts at the new price
                clock.remaining = 1 - (1 - clock.remaining) * share
            elif share < 1:  # the old price was too low since it was set
                clock.remaining += clock.spent * (1 - share)
        clock.root_price, clock.priced_at, clock.spent = price, clock.at, 0.0
        if clock.remaining > 0 or not price or not self._has_rung():
            self._aim()

    def _aim(self) -> None:
        self.clock.rings_at = self._reach(self.clock.pressure, max(self.clock.remaining, 0.0))

    def _reach(self, pressure: Pressure, hazard: float) -> float:
        if not self.clock.root_price:
            return math.inf
        amount = hazard * self.clock.root_price
        return self.rules.significance.reach(pressure, self.clock.at, amount)


def _rate(rules: Rules) -> tuple[object, ...]:
    """The rules that the intensity depends on, or that stop its clock."""
    return rules.q, rules.posts_per_day, rules.profiles, rules.paused
