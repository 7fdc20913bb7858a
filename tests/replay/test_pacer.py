"""The pacer, driving an ideal service on sped-up time, against the rule on recorded time."""

import math
from dataclasses import replace

import numpy as np
import pytest

from redqueen.backtest import Feed, Limits, Posts, Significance, poisson_times, rule_posts
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.settings import Settings
from redqueen.core.zones import DAY
from redqueen.replay.pacer import Pacer

START = 1604016000  # 2020-10-30, two days before New York's clocks go back
SPEED = 30_000
NIGHTS = {"timezone": "America/New_York", "quiet_hours": [{"from": "22:00", "to": "07:00"}]}
OFFICE_HOURS = Significance(
    profiles={"office": {"timezone": "America/St_Johns", "values": [0] * 9 + [1, 4] * 4 + [0] * 7}},
    profile_of={"f0": "office", "f1": "office"},
    weights={"f1": 9},
)


def make_feed(significance):
    posts = Posts.from_rows(
        (START + at, f"a{n}") for n in range(2) for at in poisson_times(60 / DAY, 5 * DAY, n)
    )
    follows = {"f0": ["me", "a0"], "f1": ["me", "a0", "a1"]}
    return Feed.build(posts, follows, "me", significance=significance)


def paced_posts(feed, rules, tick):
    pacer, settings = Pacer(feed, rules, SPEED), Settings(policy="steady", q=1.0)
    service = Scheduler(settings.rules(), Clock(at=0.0), lambda: math.nan)
    ticks = np.r_[feed.times, feed.steps[0], np.arange(feed.start, feed.end, tick)]
    for now in np.unique(ticks).tolist():
        wall = (now - feed.start) / SPEED
        if (due := service.due().at) <= wall:
            service.alerted(due)
            pacer.alerted(feed.start + due * SPEED)
        if (post := pacer.take_post(now)) is not None:
            service.posted(*[(post - feed.start) / SPEED] * 2)
        stories = pacer.play_until(now)
        if changes := pacer.changes():
            settings = settings.changed(changes)
            service.rules_changed(wall, settings.rules())
        for story in stories:
            gains = zip(feed.profile_names, feed.gains[feed.authors[story]], strict=True)
            service.stories(wall, {name: gain for name, gain in gains if gain})
    return pacer.posts


def both_ways(price, limits, significance=None):
    feed = make_feed(significance)
    rules = Settings.model_validate({"policy": "steady"} | price | limits).rules()
    rules = replace(rules, profiles=feed.profiles, max_per_day=limits.get("max_per_day"))
    expected = rule_posts(feed, "steady", limits=Limits(**limits), **price)
    assert len(expected) >= 8
    return paced_posts(feed, rules, 3600 if rules.q else 120), expected.tolist()


@pytest.mark.parametrize("significance", [None, OFFICE_HOURS], ids=["flat", "profiles"])
@pytest.mark.parametrize(
    "limits",
    [{}, NIGHTS, {"min_gap": 20_000}, {"max_per_day": 3}, NIGHTS | {"max_per_day": 2}],
    ids=lambda limits: "+".join(limits) or "none",
)
def test_at_a_price_the_post_times_are_those_of_recorded_time(limits, significance):
    paced, expected = both_ways({"q": 1e10}, limits, significance)
    assert paced == pytest.approx(expected, abs=0.01, rel=0)


@pytest.mark.parametrize(("q", "speed"), [(1e-320, 1e6), (1e308, 1e-3)])
def test_an_extreme_price_stays_one_that_the_service_takes(q, speed):
    feed = make_feed(None)
    pacer = Pacer(feed, Settings(q=q).rules(), speed)
    pacer.play_until(feed.start)
    assert 0 < pacer.changes()["q"] < math.inf


@pytest.mark.parametrize("limits", [{}, NIGHTS], ids=["always", "days"])
def test_a_budget_counts_recorded_days(limits):
    paced, expected = both_ways({"posts_per_day": 6}, limits)
    # The price reaches the service in steps, so the times drift apart a little.
    assert len(paced) == pytest.approx(len(expected), abs=1)
    assert paced[:5] == pytest.approx(expected[:5], abs=1800, rel=0)


@pytest.mark.parametrize("policy", ["redqueen", "steady"])
def test_an_alert_outlasts_a_rise_in_the_price(policy):
    """The service raises no other until it is answered. Its clock may be a little ahead."""
    rows = [(START + at, "a") for at in [0, *range(3600, 3700), DAY]]
    feed = Feed.build(Posts.from_rows(rows), {"f": ["me", "a"]}, "me")
    pacer = Pacer(feed, Settings(policy=policy, posts_per_day=6).rules(), SPEED)
    pacer.play_until(START + 60)
    pacer.alerted(START + 4100)
    assert pacer.take_post(START + 4000) is None
    pacer.play_until(START + 4000)
    assert pacer.take_post(START + 4200) == START + 4100
