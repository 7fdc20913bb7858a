"""Each policy's post times, by its name."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed
from redqueen.backtest.policies import baselines
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.policies.oracles import position_oracle, quadratic_oracle
from redqueen.backtest.policies.rule import default_runs, make_rules, runs_at, tuned_price
from redqueen.backtest.policies.simulate import arrivals, exponentials, run_scheduler
from redqueen.backtest.policies.timeline import Timeline
from redqueen.core.rules import Policy
from redqueen.core.zones import DAY, HOUR

POLICIES = {
    "actual": "the real posts",
    "even": "evenly spaced",
    "even_open": "evenly spaced within the open hours",
    "slots": "the same times every day",
    "poisson": "at random",
    "karimi": "at random, at the best hours",
    "redqueen": "RedQueen, q tuned in hindsight",
    "steady": "steady, q tuned in hindsight",
    "redqueen_live": "RedQueen, as the service runs it",
    "steady_live": "steady, as the service runs it",
    "oracle": "the lowest position possible",
    "quadratic_oracle": "the paper's oracle",
}
LIVE = {"redqueen_live": "redqueen", "steady_live": "steady"}  # and the service's name for each

# Each random policy has draws of its own, so its result does not depend on which others run.
_STREAMS = {"poisson": 3, "karimi": 4, "redqueen_live": 7, "steady_live": 8}
_MOST_POSTS = 1_000_000
_SLICES_PER_GAP = 16
_LIVE_STEPS = 50_000  # in all runs of redqueen_live, which keeps them to a few seconds


class Trial:
    """Makes each policy's schedules for one feed and budget."""

    def __init__(
        self,
        feed: Feed,
        limits: Limits,
        seed: int,
        slots: Sequence[str] = (),
        runs: int | None = None,
    ) -> None:
        self.feed, self.limits = feed, limits
        self.posts = len(feed.own_posts)
        self.posts_per_day = self.posts / feed.days
        self.prices: dict[str, float] = {}
        self._seed, self._slots, self._given_runs = seed, slots, runs

    def set_budget(self, posts_per_day: float) -> None:
        self.posts_per_day = posts_per_day
        self.posts = max(math.floor(posts_per_day * self.feed.days + 0.5), 1)
        self.prices.clear()
        if self.posts > _MOST_POSTS:
            raise InputError(
                f"{posts_per_day:g} posts a day make {self.posts:,} posts in this window; "
                f"the most is {_MOST_POSTS:,}"
            )

    def under(self, limits: Limits) -> "Trial":
        """The same budget, with other limits."""
        trial = Trial(self.feed, limits, self._seed, self._slots, self._given_runs)
        trial.posts, trial.posts_per_day = self.posts, self.posts_per_day
        return trial

    def budget_from_price(self, policy: Policy, q: float) -> None:
        rules = make_rules(self.feed, policy, self.limits, q=q)
        first = runs_at(self._timeline, rules, math.sqrt(q), 1, self._seed)[0]
        runs = runs_at(self._timeline, rules, math.sqrt(q), default_runs(len(first)), self._seed)
        self.posts = round(sum(map(len, runs)) / len(runs))
        self.posts_per_day = self.posts / self.feed.days
        self.prices[policy] = q

    def schedules(self, name: str) -> list[Floats]:
        """The post times of each run."""
        feed, posts = self.feed, self.posts
        rng = np.random.default_rng([self._seed, _STREAMS.get(name, 0)])
        policy: Policy = "steady" if name.startswith("steady") else "redqueen"
        match name:
            case "actual":
                return [feed.own_posts]
            case "slots":
                return [baselines.slots(feed, self._slots, self.limits.timezone)]
            case _ if not posts and name not in self.prices:
                return [np.zeros(0)]
            case "even":
                return [baselines.even(feed, posts)]
            case "even_open":
                return [baselines.even_open(feed, posts, self.limits)]
            case "poisson":
                return baselines.poisson(feed, posts, self._runs, rng)
            case "karimi":
                return baselines.karimi(feed, posts, self._runs, rng)
            case "redqueen" | "steady":
                return self._tuned(policy)
            case "redqueen_live" | "steady_live":
                return self._live(policy, rng)
            case "oracle":
                return [position_oracle(feed, posts=posts)]
            case _:
                return [quadratic_oracle(feed, posts=posts)]

    @property
    def _runs(self) -> int:
        return self._given_runs or default_runs(self.posts)

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.feed)

    def _tuned(self, policy: Policy) -> list[Floats]:
        rules = make_rules(self.feed, policy, self.limits, q=1.0)
        runs = self._runs
        if policy not in self.prices:
            root_price = tuned_price(self._timeline, rules, self.posts, runs, self._seed)
            self.prices[policy] = root_price**2
        return runs_at(self._timeline, rules, math.sqrt(self.prices[policy]), runs, self._seed)

    def _live(self, policy: Policy, rng: np.random.Generator) -> list[Floats]:
        budget = min(max(self.posts_per_day, 1e-6), 1e9)
        rules = make_rules(self.feed, policy, self.limits, posts_per_day=budget)
        draw = exponentials(rng)
        if policy == "steady":
            return [run_scheduler(self.feed, arrivals(self.feed), rules, draw)]
        gap = DAY / budget * rules.quiet.open_share
        stories = arrivals(self.feed, min(gap / _SLICES_PER_GAP, HOUR))
        # A step costs several times as much under profiles.
        steps = (len(stories) + 4 * self.posts) * (4 if self.feed.profiles else 1)
        runs = min(max(_LIVE_STEPS // steps, 2), self._runs)
        return [run_scheduler(self.feed, stories, rules, draw) for _ in range(runs)]
