"""Every policy on one feed, with the same number of posts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.feed import Feed
from redqueen.backtest.policies import baselines
from redqueen.backtest.policies.oracles import position_oracle, quadratic_oracle
from redqueen.backtest.policies.rule import Limits, default_runs, make_rules, runs_at, tuned_price
from redqueen.backtest.policies.simulate import arrivals, exponentials, run_scheduler
from redqueen.backtest.policies.timeline import Timeline
from redqueen.backtest.scores import Scores, mean_scores, position, score_all
from redqueen.core.rules import Policy
from redqueen.core.zones import DAY, HOUR

POLICIES = {
    "actual": "the real posts",
    "even": "evenly spaced",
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

_MOST_POSTS = 1_000_000
_SLICES_PER_GAP = 16
# Each keeps one part of a default run to a few seconds.
_LIVE_STEPS = 50_000  # in all runs of redqueen_live
_SCORED_CELLS = 2_500_000  # posts times distinct followers, in all runs of a policy


@dataclass(frozen=True, eq=False)
class Outcome:
    """One policy's scores, as means over `runs`, and the post times of its first run."""

    scores: Scores
    times: Floats
    runs: int = 1
    q: float | None = None


@dataclass(frozen=True, eq=False)
class Backtest:
    """The policies side by side. `posts` is the number that each was given."""

    feed: Feed
    posts: int
    posts_per_day: float
    policies: Mapping[str, Outcome]
    limits: Limits = field(default_factory=Limits)
    top_k: int = 10
    seed: int = 0
    notes: tuple[str, ...] = ()


def backtest(
    feed: Feed,
    *,
    posts_per_day: float | None = None,
    q: float | None = None,
    q_policy: Policy = "redqueen",
    policies: Iterable[str] | None = None,
    slots: Sequence[str] = (),
    limits: Limits | None = None,
    top_k: int = 10,
    seed: int = 0,
) -> Backtest:
    """Score policies on a feed: those named, "all", or by default all but the paper's oracle.

    Each gets the account's real number of posts, or `posts_per_day`, or as many as `q_policy`
    makes at `q`. `limits` bind RedQueen and `steady`, tuned and live.
    """
    if seed < 0:
        raise InputError(f"the seed must be at least 0, not {seed}")
    make_rules(feed, q_policy, limits, q=q, posts_per_day=posts_per_day)  # checks them
    trial = Trial(feed, limits or Limits(), seed, slots)
    if q is not None:
        trial.budget_from_price(q_policy, q)
    elif posts_per_day is not None:
        trial.set_budget(posts_per_day)
    schedules = {name: trial.schedules(name) for name in _chosen(policies, slots)}

    # Scores by follower are dear for a large audience, and are then taken from fewer runs.
    most = max(_SCORED_CELLS // (len(feed.cohorts) * (trial.posts + 1)), 1)
    scores = iter(score_all(feed, [s for runs in schedules.values() for s in runs[:most]], top_k))
    outcomes = {}
    for name, runs in schedules.items():
        mean = mean_scores([next(scores) for _ in runs[:most]])
        if len(runs) > most:
            positions = [position(feed, times) for times in runs]
            posts = sum(map(len, runs)) / len(runs)
            mean = replace(mean, posts=posts, position=sum(positions) / len(runs))
        outcomes[name] = Outcome(mean, runs[0], len(runs), trial.prices.get(name))
    notes = _warnings(feed, trial.posts, outcomes)
    return Backtest(
        feed, trial.posts, trial.posts_per_day, outcomes, trial.limits, top_k, seed, tuple(notes)
    )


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
        rng = np.random.default_rng([self._seed, list(POLICIES).index(name)])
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


def _chosen(policies: Iterable[str] | None, slots: Sequence[str]) -> list[str]:
    if policies is None:  # The paper's oracle takes as long as all the others together.
        names = set(POLICIES) - {"slots", "quadratic_oracle"}
    else:
        names = {policies} if isinstance(policies, str) else set(policies)
    if unknown := sorted(names - {"all", *POLICIES}):
        known = ", ".join(POLICIES)
        raise InputError(f"no policy is named {shown(unknown[0])}; choose all, or from {known}")
    if not names:
        raise InputError("name at least one policy")
    if "slots" in names and not slots:
        raise InputError("the slots policy needs its times of day, such as --slots 09:00,13:00")
    names = (set(POLICIES) if "all" in names else names) - {"slots"}
    return [name for name in POLICIES if name in names or (name == "slots" and slots)]


def _warnings(feed: Feed, posts: int, outcomes: Mapping[str, Outcome]) -> list[str]:
    if not len(feed.times):
        return ["No story reaches a follower: do both files use the same ids?"]
    notes = []
    short = [
        name
        for name in ("redqueen", "steady")
        if name in outcomes and outcomes[name].scores.posts < 0.95 * posts - 1
    ]
    if short:
        notes.append(
            f"{' and '.join(short)} cannot make {posts:,} posts: "
            "the stories are too few, or the limits too tight."
        )
    everything = np.sort(np.r_[feed.start, feed.times, feed.own_posts, feed.end])
    if len(everything) > 100 and (silence := np.diff(everything).max() / DAY) > feed.days / 2:
        notes.append(
            f"Nothing is posted for {silence:,.3g} of the {feed.days:,.3g} days: is a date wrong?"
        )
    return notes
