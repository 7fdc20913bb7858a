"""RedQueen and `steady` on a recorded feed: at a given q, or tuned to a number of posts."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.policies.simulate import arrivals, exponentials, run_scheduler
from redqueen.backtest.policies.timeline import Timeline
from redqueen.core.rules import Policy, Rules

_POSTS_IN_ALL_RUNS = 8000  # the noise of a mean depends on this, not on the number of runs
_FEWEST_RUNS, _MOST_RUNS = 3, 200
_WIDEST_SEARCH = math.log(1e6)


def make_rules(feed: Feed, policy: Policy, limits: Limits | None, **price: float | None) -> Rules:
    """Check the settings as the service does. `price` is q or posts_per_day."""
    limits = limits or Limits()
    rules = limits.rules(policy=policy, **price)
    return replace(rules, profiles=feed.profiles, max_per_day=limits.max_per_day)


def default_runs(posts: float) -> int:
    return min(max(round(_POSTS_IN_ALL_RUNS / max(posts, 1)), _FEWEST_RUNS), _MOST_RUNS)


def rule_posts(
    feed: Feed,
    policy: Policy = "redqueen",
    *,
    q: float | None = None,
    posts_per_day: float | None = None,
    limits: Limits | None = None,
    seed: int = 0,
) -> Floats:
    """The post times of one run of the service's Scheduler, at a price or under a budget."""
    if q is None and posts_per_day is None:
        raise InputError("give q or posts_per_day")
    rules = make_rules(feed, policy, limits, q=q, posts_per_day=posts_per_day)
    return run_scheduler(feed, arrivals(feed), rules, exponentials(np.random.default_rng(seed)))


def tune_q(
    feed: Feed,
    posts: int,
    policy: Policy = "redqueen",
    *,
    limits: Limits | None = None,
    seed: int = 0,
) -> float:
    """The q at which the policy makes this many posts on average, or as near as it can."""
    if posts < 1:
        raise InputError(f"a price can be tuned to at least 1 post, not {posts}")
    rules = make_rules(feed, policy, limits, q=1.0)
    return tuned_price(Timeline(feed), rules, posts, default_runs(posts), seed) ** 2


def runs_at(
    timeline: Timeline, rules: Rules, root_price: float, runs: int, seed: int
) -> list[Floats]:
    """Each run has the same draws at every price, so the count falls as the price rises."""
    return [
        np.array(
            timeline.posts(rules, root_price, exponentials(np.random.default_rng([seed, run])))
        )
        for run in range(1 if rules.policy == "steady" else runs)
    ]


def tuned_price(timeline: Timeline, rules: Rules, posts: int, runs: int, seed: int) -> float:
    """sqrt(q) for this many posts."""
    if timeline.total_area <= 0:
        return 1.0
    counts: dict[float, float] = {}

    def count(log_price: float) -> float:
        if log_price not in counts:
            schedules = runs_at(timeline, rules, math.exp(log_price), runs, seed)
            counts[log_price] = sum(map(len, schedules)) / len(schedules)
        return counts[log_price]

    guess = math.log(timeline.total_area / min(posts, len(timeline.knots)) ** 2)
    found = _solve(count, posts, guess, 0.0 if rules.policy == "steady" else 0.002 * posts)
    if rules.policy == "steady" and count(found) == posts:
        # A whole range of prices gives this count. Its middle favours neither end.
        step = 4 / posts
        middle = (_edge(count, found, -step) + _edge(count, found, step)) / 2
        found = middle if count(middle) == posts else found
    return math.exp(found)


def _solve(count: Callable[[float], float], target: int, guess: float, slack: float) -> float:
    """A log price whose count is within `slack` of the target, else the nearest that was seen."""
    low, high = guess - _WIDEST_SEARCH, guess + _WIDEST_SEARCH
    at = best = guess
    power = 2.0  # the count falls as about price^(-1/2)
    while True:
        found = count(at)
        if abs(found - target) <= abs(count(best) - target):
            best = at
        low, high = (at, high) if found > target else (low, at)
        if abs(found - target) <= slack or high - low < 1e-3 / target:
            return best
        step = power * math.log(max(found, 0.25) / target)
        if low < at + step < high:
            at += step
            power *= 1.5  # overshoot more and more, so that a flat stretch is soon crossed
        elif step < 0 and low == guess - _WIDEST_SEARCH and count(low) < target - slack:
            return low
        else:
            at = (low + high) / 2


def _edge(count: Callable[[float], float], inside: float, step: float) -> float:
    """The log price, at most `step` away, at which the count first changes."""
    outside = inside + step
    for _ in range(8):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if count(middle) == count(inside) else (inside, middle)
    return inside
