import itertools
import json
import math
import random
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from redqueen.core.limits import QuietWindow, daily_cap_ends, tally_alert
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.significance import Profile, Significance
from redqueen.core.zones import DAY, HOUR, WEEK, WEEKDAYS
from tests.support.shared import shared_path

# Shortly before a change of clocks, or in a zone that is off by part of an hour.
PLACES = [
    (zone, datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).timestamp())
    for zone, day in [
        ("America/New_York", "2020-10-30"),
        ("America/New_York", "2026-03-06"),
        ("Europe/Berlin", "2026-10-23"),
        ("Australia/Lord_Howe", "2026-04-03"),
        ("Australia/Lord_Howe", "2026-10-02"),
        ("America/Santiago", "2026-09-04"),
        ("Pacific/Chatham", "2026-09-25"),
        ("Asia/Kolkata", "2026-01-01"),
        ("Asia/Kathmandu", "2026-01-01"),
    ]
]


def scheduler(start=0.0, seed=0, **rules):
    draws = random.Random(seed)
    return Scheduler(Rules(**rules), Clock(start), lambda: draws.expovariate(1))


def run(rule, stories, end, answer=True):
    """The alert times for (time, gain) stories. Unanswered alerts are skipped at once."""
    alerts = []
    for at, gain in [*stories, (end, None)]:
        while (wake := min(rule.due().at, rule.review_at())) < at and len(alerts) < 50_000:
            if wake < rule.due().at:
                rule.review(wake)
                continue
            alerts.append(wake)
            rule.alerted(wake)
            rule.posted(wake, wake, charge=False) if answer else rule.unanswered(wake)
        if gain:
            rule.stories(at, gain)
    return alerts


def plain_root(profile, at):
    local = datetime.fromtimestamp(at, ZoneInfo(profile.timezone))
    return math.sqrt(profile.hours[local.weekday() * 24 + local.hour])


def plain_integral(profiles, pressure, start, end):
    edges = [start, *range(int(start // 900 + 1) * 900, math.ceil(end), 900), end]
    return sum(
        (b - a) * value * plain_root(profiles[name], (a + b) / 2)
        for a, b in itertools.pairwise(edges)
        for name, value in pressure.items()
    )


@pytest.mark.parametrize("index", range(3))
def test_the_rule_matches_the_authors_program(index):
    expected = json.loads(shared_path("reference/redqueen.json").read_text())[index]
    feed = json.loads(shared_path("reference/scores.json").read_text())[expected["feed"]]
    audience = feed["followers"].items()
    stories = [
        (at, sum(math.sqrt(expected["significance"][f]) for f, follows in audience if a in follows))
        for at, a in feed["events"]
    ]
    times = np.array([at for at, _ in feed["events"]])
    shares = np.array([np.mean([a in fs for _, fs in audience]) for _, a in feed["events"]])
    posts, positions, runs = [], [], 500
    for seed in range(runs):
        gains = [(at, {"": weight}) for at, weight in stories if weight]
        own = np.array(
            [*run(scheduler(seed=seed, q=expected["q"]), gains, feed["end"]), feed["end"]]
        )
        posts.append(len(own) - 1)
        positions.append(shares @ (own[own.searchsorted(times)] - times))
    for name, values in (("posts", posts), ("position_integral", positions)):
        error = expected[f"{name}_sd"] * math.sqrt(1 / runs + 1 / expected["runs"])
        assert abs(np.mean(values) - expected[f"{name}_mean"]) < 4 * error


def test_a_story_never_moves_the_next_post_later():
    rule, times = scheduler(q=1e8), []
    for second in range(50):
        rule.stories(second, {"": 1.0})
        times.append(rule.due().at)
    assert times == sorted(times, reverse=True)
    assert 1 < len(set(times)) < 25


def test_steady_posts_when_the_integral_reaches_one():
    rule = scheduler(policy="steady", q=100)
    assert run(rule, [(0, {"": 1.0}), (4, {"": 2.0}), (50, {"": 5.0})], 100) == [6, 52]


@pytest.mark.parametrize("q", [5e-324, 1e-300, 1e300, 1.7e308])
@pytest.mark.parametrize("policy", ["redqueen", "steady"])
@pytest.mark.parametrize("profiles", [{}, {"p": Profile.from_values([1e-300] + [0] * 23)}])
def test_any_positive_finite_price_works(q, policy, profiles):
    rule = scheduler(1.8e9, policy=policy, q=q, profiles=profiles)
    for _ in range(3):
        rule.stories(1.8e9, {"": 1e6} | dict.fromkeys(profiles, 1.0))
    assert rule.due().at == (1.8e9 if q < 1 else math.inf)


def test_a_profile_of_zeros_means_never():
    rule = scheduler(q=1, profiles={"p": Profile.from_values([0] * 7)})
    rule.stories(0, {"p": 1.0})
    assert (rule.due().at, rule.review_at()) == (math.inf, math.inf)


@settings(max_examples=60)
@given(st.lists(st.sampled_from(PLACES), min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_profiles_are_integrated_and_inverted_exactly(places, draws):
    values = np.random.default_rng(draws.randrange(1000)).choice([0, 0, 0.25, 1, 9], (3, 168))
    profiles = {str(i): Profile(zone, tuple(values[i])) for i, (zone, _) in enumerate(places)}
    pressure = {name: draws.uniform(0.5, 5) for name in profiles}
    start = places[0][1] + draws.uniform(0, 3 * DAY)
    end = start + draws.uniform(1, 9 * DAY)
    significance, expected = Significance(profiles), plain_integral(profiles, pressure, start, end)
    assert significance.integral(pressure, start, end) == pytest.approx(expected, 1e-9, 1e-5)
    reached = significance.reach(pressure, start, expected)
    assert plain_integral(profiles, pressure, start, reached) == pytest.approx(expected, 1e-9, 1e-4)
    assert significance.at(pressure, reached) > 0


def test_a_post_many_weeks_away_is_still_exact():
    zone, start = PLACES[0]
    profiles = {"p": Profile.from_values([0] * 9 + [1] + [0] * 14, zone)}
    rule = scheduler(start, policy="steady", q=(200.5 * HOUR) ** 2, profiles=profiles)
    (at,) = run(rule, [(start, {"p": 1.0})], start + 40 * WEEK)
    assert (
        datetime.fromtimestamp(round(at), ZoneInfo(zone)).isoformat()[:19] == "2021-05-18T09:30:00"
    )


def test_sampling_under_profiles_passes_a_time_rescaling_test():
    draws, start, q = np.random.default_rng(1), PLACES[0][1], 3e8
    profiles = {
        "ny": Profile.from_values([0] * 7 + [4] * 5 + [0.25] * 12, "America/New_York"),
        "in": Profile.from_values(draws.choice([0, 1, 9], 168).tolist(), "Asia/Kolkata"),
    }
    times = start + draws.exponential(1500, 4000).cumsum()
    stories = [(float(at), {str(draws.choice(["ny", "in"])): 1.0}) for at in times]
    posts = run(scheduler(start, q=q, profiles=profiles), stories, times[-1])
    rescaled = [
        sum(plain_integral(profiles, gain, at, post) for at, gain in stories if last <= at < post)
        / math.sqrt(q)
        for last, post in zip([start, *posts], posts, strict=False)
    ]
    assert len(rescaled) > 500
    assert kstest(rescaled, "expon").pvalue > 0.01


def clock_time(minute):
    return f"{minute // 60:02}:{minute % 60:02}"


def plain_is_quiet(windows, zone, at):
    local = datetime.fromtimestamp(at, ZoneInfo(zone))
    today, yesterday = WEEKDAYS[local.weekday()], WEEKDAYS[local.weekday() - 1]
    now = local.strftime("%H:%M")
    return any(
        today in w.days and w.start <= now < w.end
        if w.start < w.end
        else (today in w.days and now >= w.start) or (yesterday in w.days and now < w.end)
        for w in windows
    )


# Windows that start or end around the hours that are missing or doubled.
minutes = (st.integers(0, 16).map(lambda n: 15 * n) | st.integers(0, 1439)).map(clock_time)
days = st.just(WEEKDAYS[1:]) | st.lists(st.sampled_from(WEEKDAYS[1:]), min_size=1, unique=True)
windows = st.lists(st.builds(QuietWindow, minutes, minutes, days), max_size=3)


@settings(max_examples=100)
@given(
    st.sampled_from(PLACES),
    windows,
    st.sampled_from([60, 1800, 7200]),
    st.sampled_from([None, 1, 5, 30]),
    st.sampled_from([{"q": 1.0}, {"q": 1e8}, {"posts_per_day": 40}]),
    st.sampled_from(["redqueen", "steady"]),
    st.booleans(),
)
def test_no_alert_breaks_a_limit(place, quiet, min_gap, max_per_day, price, policy, answer):
    zone, start = place
    limits = {"quiet_hours": quiet, "min_gap": min_gap, "max_per_day": max_per_day}
    rule = scheduler(start, policy=policy, timezone=zone, **limits, **price)
    stories = [(start + 421.0 * n, {"": 1.0}) for n in range(1000)]
    alerts = np.array(run(rule, stories, start + 8 * DAY, answer))
    assert len(alerts)
    assert not any(plain_is_quiet(quiet, zone, at) for at in alerts)
    assert (np.diff(alerts) >= min_gap).all()
    if max_per_day:
        assert (alerts[max_per_day:] - alerts[:-max_per_day] > DAY).all()


@settings(max_examples=150)
@given(st.sampled_from(PLACES), windows, st.floats(DAY, 2.3 * DAY))
def test_quiet_hours_end_at_their_first_open_minute(place, quiet, offset):
    zone, at = place[0], place[1] + round(offset, 3)
    expected = at
    while plain_is_quiet(quiet, zone, expected):
        expected = (expected // 60 + 1) * 60
    assert Rules(q=1, timezone=zone, quiet_hours=quiet).quiet.next_open(at) == expected


def test_an_alert_that_an_outage_delays_into_quiet_hours_waits_for_their_end():
    rule = scheduler(q=1e-9, quiet_hours=[QuietWindow("22:00", "07:00")])
    rule.stories(21 * HOUR, {"": 1.0})
    assert rule.due().at < 22 * HOUR
    assert rule.due(not_before=23 * HOUR) == (31 * HOUR, "quiet_hours")


def test_a_high_daily_limit_is_kept_in_bounded_memory_and_nearly_used_up():
    tallies, alerts, now = [], [], 0.0
    while now < 5 * DAY:
        now = max(now + 60, daily_cap_ends(tallies, 400) or 0)
        tally_alert(tallies, now)
        alerts.append(now)
        assert len(tallies) <= 128
    assert min(np.array(alerts[400:]) - alerts[:-400]) > DAY
    assert len(alerts) >= 5 * 400


def test_ignored_alerts_come_no_faster_than_the_budget():
    stories = [(60.0 * n, {"": 1.0}) for n in range(7 * 1440)]
    alerts = run(scheduler(posts_per_day=4), stories, WEEK, answer=False)
    assert len(alerts) > 14
    assert min(np.diff(alerts)) >= DAY / 4 - 1e-6


def test_a_debt_from_other_settings_does_not_overflow_the_price():
    quiet = [QuietWindow("12:00", "13:00")]
    rule = scheduler(posts_per_day=1e9, quiet_hours=quiet)
    rule.stories(0, {"": 1.0})
    rule.stories(3, {"": 1.0})
    rule.rules_changed(3, Rules(posts_per_day=1e9))
    rule.stories(4, {"": 1.0})
    assert rule.due().at < 5


def test_a_profile_that_counts_only_in_quiet_hours_means_never():
    profiles = {"p": Profile.from_values([0] * 23 + [1])}
    rule = scheduler(q=1, profiles=profiles, quiet_hours=[QuietWindow("22:00", "07:00")])
    rule.stories(0, {"p": 1.0})
    assert rule.due().at == math.inf


def test_a_budget_starts_its_clock_when_sunk_followers_gain_significance():
    rule = scheduler(posts_per_day=4, policy="steady")
    rule.audience_changed(10, {"": 2.0}, {"": 2.0})
    assert 10 < rule.due().at < DAY
