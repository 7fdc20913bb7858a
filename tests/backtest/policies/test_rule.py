"""The quick paths against the service's Scheduler, and tuning."""

import math

import numpy as np
import pytest

from redqueen.backtest import InputError, Limits, backtest, rule_posts, synthetic_feed, tune_q
from redqueen.backtest.policies.rule import make_rules, runs_at
from redqueen.backtest.policies.timeline import Timeline
from redqueen.backtest.policies.trial import Trial
from redqueen.backtest.scores import position
from tests.backtest.feeds import DAY, DAYTIME, HOUR, MONDAY, World, one_stream

NIGHTS = [{"from": "22:00", "to": "07:00"}]
LIMITS = [
    Limits(),
    Limits(timezone="America/New_York", quiet_hours=NIGHTS),
    Limits(min_gap=2 * HOUR),
    Limits(timezone="Asia/Kolkata", quiet_hours=NIGHTS, min_gap=HOUR, max_per_day=3),
]


@pytest.mark.parametrize("seed", range(24))
def test_steady_posts_when_the_scheduler_does(seed):
    feed = World(seed, 150, weighted=seed % 3 > 0, hours=120, start=MONDAY + 24 * DAY).feed
    limits, q = LIMITS[seed % 4], 10.0 ** (4 + seed % 7)
    rules = make_rules(feed, "steady", limits, q=q)
    (quick,) = runs_at(Timeline(feed), rules, math.sqrt(q), 1, seed=0)
    assert quick == pytest.approx(rule_posts(feed, "steady", q=q, limits=limits), abs=1e-3, rel=0)


def assert_same_means(feed, runs, others):
    for measure in (len, lambda times: position(feed, times)):
        a, b = ([measure(times) for times in each] for each in (runs, others))
        error = math.sqrt(np.var(a) / len(a) + np.var(b) / len(b))
        assert np.mean(a) == pytest.approx(np.mean(b), abs=4 * error)


@pytest.mark.parametrize("limits", [LIMITS[0], LIMITS[3]])
def test_redqueen_under_profiles_is_distributed_as_in_the_scheduler(limits):
    feed = World(2, 100, hours=120).feed
    quick = runs_at(Timeline(feed), make_rules(feed, "redqueen", limits, q=1e10), 1e5, 400, seed=0)
    slow = [rule_posts(feed, q=1e10, limits=limits, seed=seed) for seed in range(80)]
    assert np.mean([len(times) for times in slow]) > 5
    assert_same_means(feed, quick, slow)


def test_redqueen_live_on_merged_stories_is_as_on_single_ones():
    feed = one_stream(np.tile(DAYTIME, 8) * 200, 8)
    trial = Trial(feed, Limits(), seed=0, runs=40)
    trial.set_budget(4)
    slow = [rule_posts(feed, posts_per_day=4, seed=seed) for seed in range(30)]
    assert_same_means(feed, trial.schedules("redqueen_live"), slow)


@pytest.mark.parametrize("posts", [1, 7, 40, 200])
def test_tuning_meets_the_count(posts):
    feed = one_stream(np.tile(DAYTIME, 5) * 100, 5)
    assert len(rule_posts(feed, "steady", q=tune_q(feed, posts, "steady"))) == posts
    q = tune_q(feed, posts)
    fresh = runs_at(Timeline(feed), make_rules(feed, "redqueen", None, q=q), q**0.5, 100, seed=9)
    assert np.mean([len(times) for times in fresh]) == pytest.approx(posts, rel=0.03, abs=0.25)


def test_with_more_posts_than_stories_each_story_is_answered_at_once():
    feed = synthetic_feed([[10.0, 20, 20, 35]], 50.0)
    posts = rule_posts(feed, "steady", q=tune_q(feed, 100, "steady"))
    assert posts == pytest.approx([10, 20, 35], abs=1e-3)


def test_limits_bind_all_four_of_the_services_policies():
    feed = one_stream(100, 6)
    limits = Limits(quiet_hours=NIGHTS, min_gap=HOUR, max_per_day=7)
    names = ["redqueen", "steady", "redqueen_live", "steady_live"]
    for outcome in backtest(feed, posts_per_day=6, limits=limits, policies=names).policies.values():
        times = outcome.times
        assert outcome.scores.posts == pytest.approx(36, rel=0.15)
        assert 7 <= (times % DAY / HOUR).min() <= (times % DAY / HOUR).max() < 22
        assert np.diff(times).min() >= HOUR - 1e-6
        assert (times[7:] - times[:-7]).min() >= DAY


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give q or posts_per_day"),
        ({"q": 1.0, "posts_per_day": 1.0}, "not both"),
        ({"q": math.nan}, "q: "),
        ({"q": 1.0, "limits": Limits(quiet_hours=[{"from": "00:00", "to": "24:00"}])}, "no time"),
    ],
)
def test_settings_are_checked_as_in_the_service(arguments, message):
    with pytest.raises(InputError, match=message):
        rule_posts(one_stream(10, 1), **arguments)
