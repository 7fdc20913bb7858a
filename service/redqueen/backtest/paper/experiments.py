"""The four experiments of the RedQueen paper (Zarezade et al., WSDM 2017)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.feed import Feed
from redqueen.backtest.hours import week_hours
from redqueen.backtest.policies import baselines
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.policies.trial import Trial
from redqueen.backtest.posts import Follows, Posts
from redqueen.backtest.profiles import estimate_profiles
from redqueen.backtest.scores import mean_scores, score_all
from redqueen.backtest.synthetic import half_sinusoid, hawkes_times, poisson_times, synthetic_feed
from redqueen.backtest.visits import Visits
from redqueen.core.settings import MOST_PROFILES

# By policy: "posts", "position" and "time_at_top", and "seen" where followers post.
Measures = dict[str, dict[str, float]]

BUDGETS = (1, 2, 5, 10, 15, 20, 25, 29, 40, 50)  # posts, in percent of the stories
AUDIENCES = (1, 2, 3, 4, 6, 8, 10, 20)
MOST_FOLLOWED = 500  # the paper leaves out followers who follow more
_KARIMI_SEGMENTS = 10
_RUNS = 20  # of a random policy on one feed
_PEAK_STORIES, _POSTS = 20.0, 48  # an hour, and a day. The paper gives neither


def one_follower(budget: int, feeds: int, seed: int) -> Measures:
    """Figure 2: a Hawkes feed of about 1,000 stories, at a budget in percent of them."""
    found = []
    for number in range(feeds):
        stories = hawkes_times(10.0, 1.0, 10.0, 90.0, np.random.default_rng([seed, number]))
        names = ("karimi_10", "even", "redqueen", "steady", "quadratic_oracle", "oracle")
        posts = round(len(stories) * budget / 100)
        found.append(_measure(synthetic_feed([stories], 90.0), posts, names, seed + number))
    return _mean(found)


def many_followers(followers: int, feeds: int, seed: int) -> Measures:
    """Figure 3: a day of half-sinusoid feeds, each with its own phase."""
    found = []
    for number in range(feeds):
        rng = np.random.default_rng([seed, followers, number])
        phases = rng.integers(24, size=followers).tolist()
        streams = [poisson_times(half_sinusoid(_PEAK_STORIES, at), 24.0, rng) for at in phases]
        names = ("karimi", "even", "redqueen", "steady", "oracle")
        found.append(_measure(synthetic_feed(streams, 24.0), _POSTS, names, seed + number))
    return _mean(found)


def without_heavy_followers(follows: Follows) -> Follows:
    return {name: others for name, others in follows.items() if len(others) <= MOST_FOLLOWED}


def real_account(posts: Posts, follows: Follows, top_k: int, seed: int, account: str) -> Measures:
    """Figure 4: one real account, each policy making as many posts as it did."""
    feed = Feed.build(posts, follows, account)
    names = ("actual", "karimi_10", "karimi", "even", "redqueen", "steady", "oracle")
    return _measure(feed, len(feed.own_posts), names, seed, top_k)


@dataclass(frozen=True, eq=False)
class Weekdays:
    """Figure 5: one account's real posts, and RedQueen's without and with significance."""

    feed: Feed
    schedules: dict[str, Floats]
    measures: Measures  # with "weekend_share" of the posts
    weekends: list[tuple[float, float]]
    followers_weekend_share: float


def weekdays(
    posts: Posts, follows: Follows, account: str, timezone: str, top_k: int, seed: int
) -> Weekdays:
    significance = estimate_profiles(
        posts, follows, account, by="weekday", most=MOST_PROFILES, timezone=timezone
    )
    plain = Feed.build(posts, follows, account)
    if not len(plain.own_posts):
        raise InputError(f"the account {shown(account)} has no posts to compare with")
    weighted = Feed.build(posts, follows, account, significance=significance)
    runs = {
        "actual": [plain.own_posts],
        "redqueen": Trial(plain, Limits(), seed).schedules("redqueen"),
        "redqueen with significance": Trial(weighted, Limits(), seed).schedules("redqueen"),
    }

    def weekend_share(times: Floats) -> float:
        return float((week_hours(np.sort(times), timezone) >= 120).sum() / max(len(times), 1))

    visits = Visits(plain, top_k)
    measures = {
        name: _scores(visits, plain, each) | {"weekend_share": weekend_share(np.concatenate(each))}
        for name, each in runs.items()
    }
    hours = np.arange(plain.start, plain.end, 900.0, dtype=np.float64)
    turns = np.flatnonzero(np.diff(week_hours(hours, timezone) >= 120, prepend=0, append=0))
    bounds = np.append(hours, plain.end)[turns].tolist()
    audience = [code for code, name in enumerate(posts.names) if name in significance.profile_of]
    return Weekdays(
        plain,
        {name: each[0] for name, each in runs.items()},
        measures,
        list(zip(bounds[::2], bounds[1::2], strict=True)),
        weekend_share(posts.times[np.isin(posts.authors, audience)]),
    )


def best_known(posts: Posts, follows: Follows, accounts: Sequence[str]) -> str | None:
    """The account with the most followers who post, whose weekdays are best estimated."""
    known = dict.fromkeys(accounts, 0)
    for follower in follows.keys() & set(posts.names):
        for account in known.keys() & set(follows[follower]):
            known[account] += 1
    return max(known, key=known.__getitem__) if any(known.values()) else None


def _measure(feed: Feed, posts: int, names: Sequence[str], seed: int, top_k: int = 1) -> Measures:
    trial = Trial(feed, Limits(), seed, runs=_RUNS)
    trial.set_budget(posts / feed.days)
    rng, visits = np.random.default_rng(seed), Visits(feed, top_k)
    return {
        name: _scores(
            visits,
            feed,
            baselines.karimi(feed, posts, _RUNS, rng, _KARIMI_SEGMENTS)
            if name == "karimi_10"
            else trial.schedules(name),
        )
        for name in names
    }


def _scores(visits: Visits, feed: Feed, runs: Sequence[Floats]) -> dict[str, float]:
    scores = mean_scores(score_all(feed, runs, 1))
    found = {"posts": scores.posts, "position": scores.position, "time_at_top": scores.time_at_top}
    return found if (seen := visits.seen(runs)) is None else found | {"seen": seen}


def _mean(found: Sequence[Mapping[str, Mapping[str, float]]]) -> Measures:
    return {
        name: {score: sum(each[name][score] for each in found) / len(found) for score in scores}
        for name, scores in found[0].items()
    }
