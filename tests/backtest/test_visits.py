"""`seen`, against a plain count."""

from statistics import fmean

import numpy as np
import pytest

from redqueen.backtest import Feed, Posts, Significance, backtest, score
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.policies.trial import Trial


def plain_count(rows, follows, posts, top_k, start=-np.inf):
    shares = []
    for follower, followees in follows.items():
        if follower == "me" or "me" not in followees:
            continue
        own = sorted(time for time, author in rows if author == follower)
        visits = [t for n, t in enumerate(own) if (n == 0 or t - own[n - 1] > 1800) and t >= start]
        stories = [t for t, author in rows if author in followees and author != "me" and t >= start]
        found = []
        for visit in visits:
            last = max((post for post in posts if post < visit), default=-np.inf)
            found.append(sum(last < time < visit for time in stories) < top_k)
        if len(visits) >= 5:
            shares.append(fmean(found))
    return fmean(shares) if shares else None


def town(seed):
    """On a grid of ten minutes, so that posts tie and gaps are exactly half an hour."""
    rng = np.random.default_rng(seed)
    names = ["me", *"abcdef"]
    authors = rng.choice(names, 120, p=np.array([3, 8, 5, 4, 2, 1, 1]) / 24).tolist()
    rows = list(zip((600.0 * rng.integers(0, 150, 120)).tolist(), authors, strict=True))
    follows = {name: rng.choice(names, rng.integers(1, 7), False).tolist() for name in names}
    return rows, follows | {"silent": ["me", "a"]}


@pytest.mark.parametrize("seed", range(30))
def test_seen_matches_a_plain_count(seed):
    rows, follows = town(seed)
    weights = Significance({"a": 9.0})  # which `seen` does not heed
    feed = Feed.build(Posts.from_rows(rows), follows, "me", significance=weights)
    part = feed.between(30_000, feed.end)
    for top_k in (1, 3, 10, 10**30):
        for each, posts in ((feed, feed.own_posts), (feed, []), (part, part.own_posts)):
            expected = plain_count(rows, follows, posts, top_k, each.start)
            assert score(each, posts, top_k=top_k).seen == pytest.approx(expected)


def test_a_random_policy_is_seen_as_its_runs_are_on_average():
    rows, follows = town(1)
    feed = Feed.build(Posts.from_rows(rows), follows, "me")
    runs = Trial(feed, Limits(), seed=0).schedules("poisson")
    expected = fmean(plain_count(rows, follows, times.tolist(), 2) for times in runs)
    outcome = backtest(feed, policies="poisson", top_k=2).policies["poisson"]
    assert 0 < outcome.scores.seen == pytest.approx(expected)


@pytest.mark.parametrize(("visits", "seen"), [(4, None), (5, 0.4)])
def test_a_follower_needs_five_visits(visits, seen):
    rows = [(3600 * n, "f") for n in range(visits)] + [(3600, "a"), (14_400, "me")]
    feed = Feed.build(Posts.from_rows(rows), {"f": ["me", "a"]}, "me")
    assert score(feed, feed.own_posts, top_k=1).seen == seen
