"""The posting rule, for the service and the backtest alike.

RedQueen (Zarezade et al., WSDM 2017) posts with intensity

    u(t) = sum_j sqrt(s_j(t) / q) * r_j(t)

Each story starts an exponential clock and the earliest clock wins. Equally, it posts when the
integral of u since the last post reaches a draw from Exp(1); `steady` posts when it reaches 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from redqueen.core.budget import Ledger
from redqueen.core.limits import Tallies, daily_cap_ends, tally_alert
from redqueen.core.rules import Rules
from redqueen.core.significance import EXACT_WEEKS, NO_PROFILE, Pressure
from redqueen.core.zones import DAY, WEEK

CENTURY = 36525 * DAY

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
    remaining: float = 1.0  # of the integral of u, from `at` until the clock rings
    rings_at: float = math.inf  # before any limit
    not_before: float = -math.inf
    rest_until: float = -math.inf
    waiting: bool = False  # for the answer to an alert
    last_post_at: float = -math.inf
    last_alert_at: float = -math.inf
    tallies: Tallies = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)


class Scheduler:
    """Applies what happens, in time order, to a `Clock`.

    Call `review` at `review_at()` and `alerted` at `due().at`, unless something happens first.
    `draw` gives independent samples of Exp(1).
    """

    def __init__(self, rules: Rules, clock: Clock, draw: Callable[[], float]) -> None:
        self.rules = rules
        self.clock = clock
        self._draw = draw

    def stories(self, now: float, gain: Pressure) -> None:
        """Stories arrived and raised the pressure by `gain`. One draw serves them all."""
        clock, significance = self.clock, self.rules.significance
        self._advance(now)
        if (budget := self.rules.budget) and (mass := significance.mean(clock.mass)) > 0:
            budget.observe(clock.ledger, significance.mean(gain) / mass)
        if self._has_rung():
            self._add(gain)
        elif self.rules.policy == "steady":
            self._add(gain)
            self._plan()
        else:
            if budget or not clock.root_price:  # a fixed price leaves the standing clock as it is
                self._plan()
            clock.rings_at = min(clock.rings_at, self._reach(gain, self._draw()))
            self._add(gain)
            if clock.rings_at < math.inf:
                ahead = significance.integral(clock.pressure, clock.at, clock.rings_at)
                clock.remaining = ahead / clock.root_price
                if not 0 < clock.remaining < math.inf:
                    clock.remaining = self._draw()  # rounding lost it; any fresh draw is as good

    def posted(
        self, now: float, at: float, left: Pressure | None = None, *, charge: bool = True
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
        self._restart()

    def spend(self) -> None:
        """Take one post out of the budget."""
        if budget := self.rules.budget:
            budget.spend(self.clock.ledger)

    def alerted(self, now: float) -> None:
        """An alert went out. Nothing more is due until `posted` or `unanswered`."""
        self._advance(now)
        self.spend()
        if budget := self.rules.budget:
            budget.learn(self.clock.ledger)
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

    def review(self, now: float) -> None:
        """Bring the price up to date while no story does."""
        self._advance(now)
        if not self._has_rung():
            self._plan()

    def review_at(self) -> float:
        clock, rules = self.clock, self.rules
        if clock.waiting or rules.paused or clock.rings_at == math.inf or self._has_rung():
            return math.inf
        interval = rules.budget.review_interval if rules.budget else math.inf
        if rules.significance.varies:
            interval = min(interval, EXACT_WEEKS * WEEK / 2)
        return clock.at + interval

    def intensity(self, now: float) -> float:
        if not self.clock.root_price:
            return 0.0
        return self.rules.significance.at(self.clock.pressure, now) / self.clock.root_price

    def due(self, not_before: float = -math.inf) -> Due:
        """The time of the next alert under every limit, and the limit that set it."""
        clock, rules = self.clock, self.rules
        if clock.waiting or rules.paused or clock.rings_at > clock.at + CENTURY:
            return Due(math.inf)
        due = Due(max(clock.rings_at, clock.not_before, not_before))
        if clock.rest_until > due.at:
            due = Due(clock.rest_until, "resting")
        if (gap_ends := max(clock.last_post_at, clock.last_alert_at) + rules.min_gap) > due.at:
            due = Due(gap_ends, "min_gap")
        if rules.max_per_day is not None:
            cap_ends = daily_cap_ends(clock.tallies, rules.max_per_day)
            if cap_ends is not None and cap_ends > due.at:
                due = Due(cap_ends, "max_per_day")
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

    def _seed_budget(self) -> None:
        """The standing ranks are all that a budget knows of the traffic until it sees a story."""
        clock, budget, mean = self.clock, self.rules.budget, self.rules.significance.mean
        if budget and not clock.ledger.traffic and mean(clock.mass) > 0:
            budget.observe(clock.ledger, mean(clock.pressure) / mean(clock.mass))

    def _has_rung(self) -> bool:
        return self.clock.rings_at <= self.clock.at

    def _add(self, gain: Pressure) -> None:
        pressure = self.clock.pressure
        for profile, value in gain.items():
            pressure[profile] = pressure.get(profile, 0.0) + value

    def _advance(self, now: float) -> None:
        clock, rules = self.clock, self.rules
        if now <= clock.at:
            return
        passed = rules.significance.integral(clock.pressure, clock.at, now)
        if now >= clock.rings_at:
            clock.remaining = 0.0
        elif clock.root_price:
            clock.remaining = max(clock.remaining - passed / clock.root_price, 0.0)
        if rules.budget:
            usual = rules.significance.mean(clock.pressure) * (now - clock.at)
            weight = passed / usual if usual > 0 else 1.0
            rules.budget.elapse(clock.ledger, now - clock.at, paused=rules.paused, weight=weight)
        clock.at = now

    def _restart(self) -> None:
        self.clock.remaining = 1.0 if self.rules.policy == "steady" else self._draw()
        self._plan()

    def _plan(self) -> None:
        """Set the price, and find when the remaining integral runs out at that price."""
        clock, rules = self.clock, self.rules
        if rules.budget:
            price = rules.budget.root_price(clock.ledger) * rules.significance.mean(clock.mass)
        else:
            price = math.sqrt(rules.q or 0.0)
        if rules.policy == "steady" and price and clock.root_price not in (0.0, price):
            # The whole integral since the last post is taken at the new price.
            clock.remaining = max(1 - (1 - clock.remaining) * clock.root_price / price, 0.0)
        clock.root_price = price
        clock.rings_at = self._reach(clock.pressure, clock.remaining)

    def _reach(self, pressure: Pressure, hazard: float) -> float:
        if not self.clock.root_price:
            return math.inf
        amount = hazard * self.clock.root_price
        return self.rules.significance.reach(pressure, self.clock.at, amount)


def _rate(rules: Rules) -> tuple[object, ...]:
    """The rules that the intensity depends on, or that stop its clock."""
    return rules.q, rules.posts_per_day, rules.profiles, rules.paused
