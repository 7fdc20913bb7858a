"""When the next alert will come, given the stories still to come.

The rule is played through a fixed set of likely futures, on a grid of times, at the prices that
the budget would set in each. The forecast is the median and the 80% range of the outcomes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from redqueen.core.outlook import FUTURES, Outlook
from redqueen.core.scheduler import CENTURY, Scheduler
from redqueen.core.traffic import Floats, Traffic

_GRID = np.linspace(0, 1, 33) ** 1.5  # finer at first, so that it serves to the last minute
_FIRST_HORIZON = 2.5  # usual waits
_EARLIEST, _MEDIAN, _LATEST = FUTURES // 10, FUTURES // 2, FUTURES - FUTURES // 10
_FUTURE = np.arange(FUTURES)
# Evenly spread draws from Exp(1). The stride pairs them evenly with the futures' levels of traffic.
_DRAWS = -np.log((_FUTURE * 17 % FUTURES + 0.5) / FUTURES)[:, None]
# A budget's price moves in steps, at reviews, so it is up to a tenth off the smooth one used here.
_PRICE_ERRORS = np.exp(np.linspace(-0.1, 0.1, FUTURES))[_FUTURE * 11 % FUTURES, None]


class Forecast(NamedTuple):
    at: float
    earliest: float
    latest: float


def expected_post(scheduler: Scheduler, traffic: Traffic, now: float) -> Forecast | None:
    """None while no clock runs, before the first story, or if no alert is in sight."""
    clock, rules = scheduler.clock, scheduler.rules
    mass = rules.significance.mean(clock.mass)
    if clock.waiting or rules.paused or mass <= 0 or not clock.root_price:
        return None
    if clock.rings_at <= now:
        rings = [now] * 3
    else:
        # While nothing happens it is renewed only now and then, so that it does not flicker.
        step = min(_usual_wait(scheduler, Outlook(traffic, clock.at)) / 50, 60.0)
        as_of = clock.at + max(now - clock.at, 0) // step * step
        rings = [max(as_of + wait, now) for wait in _waits(scheduler, traffic, as_of)]
    at, earliest, latest = (_due_if_rung(scheduler, ring) for ring in rings)
    if at >= now + CENTURY:
        return None
    return Forecast(at, earliest, min(latest, clock.at + CENTURY))


def _due_if_rung(scheduler: Scheduler, at: float) -> float:
    """The time that the limits allow, by when every feed may have had a story."""
    clock = replace(scheduler.clock, rings_at=at, pressure=scheduler.clock.mass)
    return Scheduler(scheduler.rules, clock, draw=lambda: 1.0).due().at


def _usual_wait(scheduler: Scheduler, outlook: Outlook) -> float:
    """Roughly, from a post to the next alert."""
    clock, rules = scheduler.clock, scheduler.rules
    if rules.budget:
        return rules.budget.gap
    growth = rules.significance.mean(clock.mass) * outlook.mean_rate
    wait = math.sqrt(2 * clock.root_price / growth) if growth else math.inf
    return min(max(wait, 1e-3), CENTURY)


def _waits(scheduler: Scheduler, traffic: Traffic, now: float) -> list[float]:
    """Seconds until the clock rings: the median, and the ends of the range."""
    outlook = Outlook(traffic, now)
    # At a fixed price, stories only bring the ring forward.
    longest = math.inf if scheduler.rules.budget else scheduler.clock.rings_at - now
    usual = min(_usual_wait(scheduler, outlook), longest)
    horizon = min(_FIRST_HORIZON * usual, CENTURY)
    while True:
        edges = horizon * _GRID
        progress = _progress(scheduler, now, edges, outlook.futures(edges, usual))
        waits = sorted(min(wait, longest) for wait in _crossings(edges, progress).tolist())
        if waits[_LATEST] <= horizon or horizon >= CENTURY:
            return [(waits[at - 1] + waits[at]) / 2 for at in (_MEDIAN, _EARLIEST, _LATEST)]
        horizon = min(4 * horizon, CENTURY)


def _progress(scheduler: Scheduler, now: float, edges: Floats, gained: Floats) -> Floats:
    """For each future and edge, how near the clock is to ringing, which it does at 1."""
    clock, rules = scheduler.clock, scheduler.rules
    significance = rules.significance
    since = significance.integral(clock.pressure, clock.at, now)
    remaining = max(clock.remaining - since / clock.root_price, 1e-12)
    # The integral in each step of the pressure that stands, and of that still to come.
    standing = significance.integrals(clock.pressure, now, edges)
    coming = (gained[:, 1:] + gained[:, :-1]) * (significance.integrals(clock.mass, now, edges) / 2)
    prices: Floats | float = clock.root_price
    if rules.budget:
        prices = rules.budget.root_prices_ahead(clock.ledger, now - clock.at, edges, gained)
        prices = np.maximum(prices * significance.mean(clock.mass) * _PRICE_ERRORS, 1e-300)
    progress = np.zeros(gained.shape)
    if rules.policy == "steady":
        progress[:, 0] = passed = 1 - remaining
        progress[:, 1:] = (passed * clock.root_price + (standing + coming).cumsum(axis=1)) / prices
    else:  # the clock that is running races those of the stories to come
        running = (standing / prices).cumsum(axis=-1) / remaining
        progress[:, 1:] = np.maximum(running, (coming / prices).cumsum(axis=1) / _DRAWS)
    return progress


def _crossings(edges: Floats, progress: Floats) -> Floats:
    """For each future, when its progress first reaches 1; infinity if not on this grid."""
    step = (progress[:, 1:] >= 1).argmax(axis=1)
    before, after = progress[_FUTURE, step], progress[_FUTURE, step + 1]
    share = (1 - before) / np.maximum(after - before, 1e-12)
    return np.where(after >= 1, edges[step] + share * (edges[step + 1] - edges[step]), np.inf)


def overspending(scheduler: Scheduler) -> str | None:
    """A sentence for while the budget is overspent."""
    rules, ledger = scheduler.rules, scheduler.clock.ledger
    if not rules.budget or not rules.budget.is_overspent(ledger):
        return None
    budget = f"your budget of {rules.posts_per_day:,g} a day"
    effect = "so the next alert comes later than usual"
    if (ahead := round(ledger.surplus)) >= 2:
        return f"You are {ahead:,} posts ahead of the pace of {budget}, {effect}."
    return f"You have just posted faster than {budget}, {effect}."
