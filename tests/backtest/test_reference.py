"""Against the authors' programs, and an independent prototype on real data."""

import json
import math

import numpy as np
import pytest

from redqueen.backtest import (
    Feed,
    Posts,
    Significance,
    backtest,
    karimi_rates,
    karimi_utility,
    mean_rank,
    read_follows,
    read_posts,
    score,
)
from redqueen.backtest.policies.rule import make_rules, runs_at
from redqueen.backtest.policies.simulate import arrivals, exponentials, run_scheduler
from redqueen.backtest.policies.timeline import Timeline
from redqueen.backtest.scores import position
from tests.support.shared import shared_path


def reference(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())


def feed_of(case, only=None, weights=None):
    follows = {f: ["me", *others] for f, others in case["followers"].items() if only in (None, f)}
    significance = Significance(weights=weights or {})
    posts = Posts.from_rows(case["events"])
    return Feed.build(posts, follows, "me", significance=significance, start=0, end=case["end"])


@pytest.mark.parametrize("index", range(3))
def test_scores(index):
    case = reference("scores")[index]
    scores = score(feed_of(case), case["own_posts"], top_k=3)
    found = [scores.position, scores.time_at_top, scores.time_in_top_k, scores.squared_rank]
    names = ["position_integral", "time_at_top", "time_in_top_3", "squared_rank_integral"]
    assert np.multiply(found, case["end"]) == pytest.approx(
        [case[n] for n in names], abs=1e-9, rel=0
    )
    for follower, rank in case["final_ranks"].items():
        assert mean_rank(feed_of(case, follower), case["own_posts"], [case["end"]]) == [rank]


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("path", ["scheduler", "timeline"])
def test_redqueen(index, path):
    case = reference("redqueen")[index]
    feed = feed_of(reference("scores")[case["feed"]], weights=case["significance"])
    rules = make_rules(feed, "redqueen", None, q=case["q"])
    if path == "timeline":
        runs = runs_at(Timeline(feed), rules, math.sqrt(case["q"]), 2000, seed=0)
    else:
        stories, draw = arrivals(feed), exponentials(np.random.default_rng(0))
        runs = [run_scheduler(feed, stories, rules, draw) for _ in range(200)]
    found = {
        "posts": np.mean([len(times) for times in runs]),
        "position_integral": np.mean([position(feed, times) for times in runs]) * feed.end,
    }
    for name, mean in found.items():
        error = case[f"{name}_sd"] / math.sqrt(len(runs))
        assert mean == pytest.approx(case[f"{name}_mean"], abs=4 * error)


@pytest.mark.parametrize("index", range(3))
def test_karimi(index):
    case = reference("karimi")[index]
    feeds, budget = case["feed_rates"], case["budget"]
    uniform = karimi_utility(feeds, [budget / 24] * 24)
    assert uniform == pytest.approx(case["uniform_utility"], abs=1e-9, rel=0)
    rates = karimi_rates(feeds, budget)
    assert rates.min() >= 0
    assert rates.sum() == pytest.approx(budget)
    assert karimi_utility(feeds, rates) >= 0.999 * case["optimized_utility"]


@pytest.fixture(scope="module")
def congress():
    folder = shared_path("data/congress-2020")
    return read_posts(folder / "posts.csv"), read_follows(folder / "follows.csv")


@pytest.mark.parametrize("account", ["u276", "u25", "u72", "u188"])
def test_congress(congress, account):
    case, feed = reference("congress")[account], Feed.build(*congress, account)
    assert (feed.followers, len(feed.times)) == (case["followers"], case["events"])
    names = ["actual", "even", "redqueen", "steady", "steady_live", "oracle"]
    found = {name: each.scores for name, each in backtest(feed, policies=names).policies.items()}
    for name in ("actual", "even"):
        assert {score: getattr(found[name], score) for score in case[name]} == pytest.approx(
            case[name], abs=1e-6, rel=0
        )
    for name, tolerance in (("oracle", 1e-6), ("steady", 0.05), ("redqueen", 0.05)):
        assert found[name].position == pytest.approx(case[name]["position"], rel=tolerance)
    posts = case["actual"]["posts"]
    assert found["oracle"].posts == found["steady"].posts == posts
    assert found["steady_live"].posts == pytest.approx(posts, rel=0.07)
    assert found["steady_live"].position < found["redqueen"].position
