"""Every policy on one feed, with the same number of posts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.feed import Feed
from redqueen.backtest.hours import NIGHT, by_hour
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.policies.rule import make_rules
from redqueen.backtest.policies.trial import LIVE, POLICIES, Trial
from redqueen.backtest.scores import Scores, mean_scores, position, score_all
from redqueen.backtest.visits import Visits
from redqueen.core.rules import Policy
from redqueen.core.zones import DAY

# Posts times distinct followers, in all runs of a policy. It keeps scoring to a few seconds.
_SCORED_CELLS = 2_500_000


@dataclass(frozen=True, eq=False)
class Outcome:
    """One policy's scores, as means over `runs`, and the post times of its first run.

    `by_hour` has its mean number of posts in each local hour of the day. `ignored_limits` names
    the given limits that it breaks, as a baseline may.
    """

    scores: Scores
    times: Floats
    runs: int = 1
    q: float | None = None
    by_hour: tuple[float, ...] = ()
    ignored_limits: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Backtest:
    """The policies side by side. `posts` is the number that each was given.

    If no quiet hours were given, `quiet_nights` has the live policy again, with none at night.
    """

    feed: Feed
    posts: int
    posts_per_day: float
    policies: Mapping[str, Outcome]
    limits: Limits = field(default_factory=Limits)
    top_k: int = 10
    seed: int = 0
    notes: tuple[str, ...] = ()
    quiet_nights: Mapping[str, Outcome] = field(default_factory=dict)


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
    visits = Visits(feed, top_k)
    outcomes = _outcomes(trial, _chosen(policies, slots, trial.limits), visits)
    quiet_nights = {}
    if (live := best_live(outcomes)) and not trial.limits.quiet_hours:
        # `steady` is one quick run, and is what a summary of many accounts nearly always advises.
        names = [name for name in outcomes if name in (live, "steady_live")]
        nights = trial.under(replace(trial.limits, quiet_hours=[NIGHT]))
        quiet_nights = _outcomes(nights, names, visits)
    notes = tuple(_warnings(feed, trial.posts, outcomes))
    budget = trial.posts, trial.posts_per_day
    return Backtest(feed, *budget, outcomes, trial.limits, top_k, seed, notes, quiet_nights)


def best_live(outcomes: Mapping[str, Outcome]) -> str | None:
    """The better of the policies that the service can run."""
    live = [name for name in LIVE if name in outcomes]
    return min(live[::-1], key=lambda name: outcomes[name].scores.weighted_position, default=None)


def _outcomes(trial: Trial, names: Sequence[str], visits: Visits) -> dict[str, Outcome]:
    feed, limits = trial.feed, trial.limits
    schedules = {name: trial.schedules(name) for name in names}
    # Scores by follower are dear for a large audience, and are then taken from fewer runs.
    most = max(_SCORED_CELLS // (len(feed.cohorts) * (trial.posts + 1)), 1)
    scored = [times for runs in schedules.values() for times in runs[:most]]
    scores = iter(score_all(feed, scored, visits.top_k))
    outcomes = {}
    for name, runs in schedules.items():
        mean = mean_scores([next(scores) for _ in runs[:most]])
        if len(runs) > most:
            depth = sum(position(feed, times) for times in runs) / len(runs)
            mean = replace(mean, posts=sum(map(len, runs)) / len(runs), position=depth)
            mean = mean if feed.is_weighted else replace(mean, weighted_position=depth)
        is_bound = name in {*LIVE, *LIVE.values()}
        outcomes[name] = Outcome(
            replace(mean, seen=visits.seen(runs)),
            runs[0],
            len(runs),
            trial.prices.get(name),
            tuple((by_hour(runs, limits.timezone) / len(runs)).tolist()),
            () if is_bound else limits.broken_by(runs),
        )
    return outcomes


def _chosen(policies: Iterable[str] | None, slots: Sequence[str], limits: Limits) -> list[str]:
    if policies is None:  # The paper's oracle takes as long as all the others together.
        names = set(POLICIES) - {"slots", "even_open", "quadratic_oracle"}
    else:
        names = {policies} if isinstance(policies, str) else set(policies)
    if unknown := sorted(names - {"all", *POLICIES}):
        known = ", ".join(POLICIES)
        raise InputError(f"no policy is named {shown(unknown[0])}; choose all, or from {known}")
    if not names:
        raise InputError("name at least one policy")
    if "slots" in names and not slots:
        raise InputError("the slots policy needs its times of day, such as --slots 09:00,13:00")
    names = (names | set(POLICIES) - {"even_open"} if "all" in names else names) - {"slots"}
    if limits.quiet_hours and "even" in names:
        names.add("even_open")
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
