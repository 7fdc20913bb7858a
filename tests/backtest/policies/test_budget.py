"""The controller that turns posts a day into a price."""

import json
import math
from dataclasses import asdict

import numpy as np
import pytest

from redqueen.backtest import Limits, Significance, position_oracle, rule_posts, score, tune_q
from redqueen.backtest.policies.simulate import exponentials
from redqueen.core.budget import Ledger
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from tests.backtest.feeds import DAY, DAYTIME, HOUR, MONDAY, one_stream

both = pytest.mark.parametrize("policy", ["steady", "redqueen"])


def daily(posts, first, last):
    return np.histogram(posts, MONDAY + DAY * np.arange(first, last + 1))[0]


@both
@pytest.mark.parametrize(("budget", "days"), [(0.2, 100), (3, 14), (24, 7), (200, 7)])
def test_the_budget_is_spent(policy, budget, days):
    feed = one_stream(np.tile(DAYTIME, days) * max(6 * budget, 20), days)
    posts = rule_posts(feed, policy, posts_per_day=budget)
    assert len(posts) == pytest.approx(budget * days, rel=0.07, abs=2)


@pytest.mark.parametrize("budget", [0.2, 3, 200, 86400])
@pytest.mark.parametrize("stories_a_gap", [5, 500])
def test_the_first_gaps_are_already_about_right(budget, stories_a_gap):
    feed = one_stream(stories_a_gap * budget, 6 / budget)
    gaps = np.diff(rule_posts(feed, "steady", posts_per_day=budget), prepend=MONDAY) * budget / DAY
    assert 4 <= len(gaps) <= 7
    assert 0.4 < gaps.min() <= gaps.max() < 2


@pytest.mark.parametrize("stories", [1, 50, 1e6])
def test_a_first_burst_shows_the_next_post_about_a_gap_away(stories):
    scheduler = Scheduler(Rules(policy="steady", posts_per_day=4), Clock(at=MONDAY), lambda: 1.0)
    scheduler.stories(MONDAY, {"": stories})
    assert scheduler.due().at - MONDAY == pytest.approx(6 * HOUR, rel=0.3)


@both
@pytest.mark.parametrize("factor", [3, 0])
@pytest.mark.parametrize(("weeks_before", "day"), [(0, 1), (0, 4), (1, 2), (1, 5)])
def test_a_tripled_or_silent_day_keeps_the_week_near_its_budget(policy, factor, weeks_before, day):
    first = 7 * weeks_before
    rates = [DAYTIME * 120 * (factor if n == first + day else 1) for n in range(first + 7)]
    posts = rule_posts(one_stream(np.concatenate(rates), first + 7), policy, posts_per_day=10)
    assert daily(posts, first, first + 7).sum() == pytest.approx(70, rel=0.15)


@both
@pytest.mark.parametrize("budget", [0.3, 0.7, 1.5, 3, 24])
@pytest.mark.parametrize(("start", "end"), [("22:00", "07:00"), ("11:00", "09:00")])
def test_the_budget_is_met_within_the_allowed_hours(policy, budget, start, end):
    limits = Limits(quiet_hours=[{"from": start, "to": end}])
    feed = one_stream(np.tile(DAYTIME, 14) * max(20 * budget, 60), 14)
    posts = rule_posts(feed, policy, posts_per_day=budget, limits=limits)
    assert len(posts) == pytest.approx(budget * 14, rel=0.1, abs=2)


def test_the_budget_is_met_in_the_hours_that_a_profile_leaves():
    hours = Significance(profiles={"p": {"values": [1.0] * 6 + [0.0] * 18}}, profile_of={"f": "p"})
    posts = rule_posts(one_stream(150, 20, significance=hours), "steady", posts_per_day=6)
    assert (posts % DAY).max() < 6 * HOUR
    assert len(posts) == pytest.approx(120, rel=0.1)


def test_an_outage_is_not_made_up_in_a_burst():
    posts = rule_posts(one_stream([300] * 8 + [0] * 9 + [300] * 4, 21), "steady", posts_per_day=24)
    assert daily(posts, 17, 21).max() <= 1.5 * 24
    assert np.diff(posts).min() > HOUR / 4


def test_a_starved_feed_that_floods_brings_no_flood_of_posts():
    posts = rule_posts(one_stream([4] * 10 + [2000] * 3, 13), "steady", posts_per_day=24)
    assert daily(posts, 10, 13).max() <= 2.5 * 24
    assert (posts[20:] - posts[:-20]).min() > 2 * HOUR


def test_steady_under_a_budget_beats_the_best_fixed_price_where_feeds_sleep():
    feed = one_stream(np.tile(DAYTIME, 30) * 300, 30)
    live = rule_posts(feed, "steady", posts_per_day=2.5)
    fixed = rule_posts(feed, "steady", q=tune_q(feed, len(live), "steady"))
    best = score(feed, position_oracle(feed, posts=len(live))).position
    assert score(feed, live).position < min(score(feed, fixed).position, 1.25 * best)


class Person:
    """Lives with a budget of 6 a day, beside a story every ten minutes."""

    def __init__(self, policy):
        self.now, self.policy = MONDAY, policy
        draw = exponentials(np.random.default_rng(0))
        self.scheduler = Scheduler(Rules(policy=policy, posts_per_day=6), Clock(at=MONDAY), draw)

    def live(self, days, *, answers=True, posts_every=math.inf):
        alerts, scheduler = [], self.scheduler
        for step in range(1, int(days * 144) + 1):
            self.now += 600
            while (review_at := scheduler.review_at()) < min(self.now, scheduler.due().at):
                scheduler.review(review_at)
            if (due := scheduler.due(scheduler.clock.at).at) < self.now:
                alerts.append(due)
                scheduler.alerted(due)
                scheduler.posted(due, due, charge=False) if answers else scheduler.unanswered(due)
            scheduler.stories(self.now, {"": 1.0})
            if step * 600 % posts_every == 0:
                scheduler.posted(self.now, self.now)
        return alerts

    def pause(self, paused):
        rules = Rules(policy=self.policy, posts_per_day=6, paused=paused)
        self.scheduler.rules_changed(self.now, rules)


@both
def test_after_a_long_pause_the_pace_is_as_before(policy):
    person = Person(policy)
    person.live(7)
    person.pause(True)
    assert person.live(30) == []
    person.pause(False)
    assert len(person.live(5)) == pytest.approx(30, abs=5)


@both
def test_unprompted_posts_use_up_the_budget(policy):
    person = Person(policy)
    assert 28 + len(person.live(14, posts_every=12 * HOUR)) == pytest.approx(84, rel=0.07)
    person.live(10, posts_every=2 * HOUR)
    assert len(person.live(10, posts_every=2 * HOUR)) <= 3
    person.live(14)
    assert len(person.live(7)) == pytest.approx(42, rel=0.2)


@both
def test_ignored_alerts_neither_nag_nor_spoil_the_price(policy):
    person = Person(policy)
    assert np.diff(person.live(21, answers=False)).min() >= 4 * HOUR - 1e-3
    assert len(person.live(3)) <= 1.4 * 18


@pytest.mark.parametrize("budget", [1e-6, 1e9])
def test_extreme_budgets_keep_the_ledger_storable(budget):
    rules = Rules(policy="steady", posts_per_day=budget)
    scheduler = Scheduler(rules, Clock(at=MONDAY), lambda: 1.0)
    for at in MONDAY + np.logspace(-3, 9, 60):
        scheduler.stories(float(at), {"": 1e6})
        scheduler.alerted(float(at))
        scheduler.posted(float(at), float(at))
        assert 0 < scheduler.clock.root_price < math.inf
    stored = json.dumps(asdict(scheduler.clock.ledger), allow_nan=False)
    assert Ledger(**json.loads(stored)) == scheduler.clock.ledger
