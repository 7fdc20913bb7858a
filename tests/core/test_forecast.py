import copy
import math

import numpy as np
import pytest

from redqueen.core.budget import Ledger
from redqueen.core.forecast import expected_post
from redqueen.core.rules import Rules
from redqueen.core.significance import Profile, Significance
from redqueen.core.simulation import SimulatedAudience
from redqueen.core.traffic import Traffic
from redqueen.core.zones import DAY, HOUR
from tests.support.forecasts import Run

MIDNIGHT = 20_000.0 * DAY
POLICIES = pytest.mark.parametrize("policy", ["redqueen", "steady"])
pytestmark = pytest.mark.filterwarnings("error")


def stories(rate, seconds, hours=range(24)):
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(0, seconds, rng.poisson(rate * seconds)))
    times = MIDNIGHT + times[np.isin(times // HOUR % 24, hours)]
    return times, np.ones(len(times))


def simulated(seconds):
    made = map(SimulatedAudience(0).stories_in, range(int(MIDNIGHT), int(MIDNIGHT) + seconds))
    times = np.array([at for second in made for at, _ in second])
    return times, np.ones(len(times))


@POLICIES
@pytest.mark.parametrize(
    ("feed", "ask_after", "settings"),
    [
        (lambda: simulated(2400), 2, {"posts_per_day": 4320}),
        (lambda: stories(20, 250), 0.3, {"q": 1600}),
        (lambda: stories(1 / 400, 40 * DAY, range(8, 20)), HOUR, {"posts_per_day": 4}),
    ],
    ids=["a demo", "a fixed price", "office hours"],
)
def test_the_range_holds_most_alerts_and_the_median_beats_next_post_at(
    policy, feed, ask_after, settings
):
    trials = Run(*feed(), ask_after, policy=policy, **settings).until(math.inf).trials
    assert len(trials) > 80
    assert 0.68 < np.mean([trial.is_in_range for trial in trials]) < 0.92
    errors = [(abs(t.at - t.alert_at), abs(t.next_post_at - t.alert_at)) for t in trials]
    error, naive_error = np.median(errors, axis=0)
    assert error < naive_error / 3


@pytest.mark.parametrize("minutes", [0, 1, 10])
def test_a_new_broadcaster_is_told_of_its_first_alert_within_an_hour(minutes):
    times, gains = stories(1 / 60, DAY)
    run = Run(times, gains, policy="steady", posts_per_day=3).until(now := times[0] + 60 * minutes)
    assert run.forecast(now).at == pytest.approx(run.until(math.inf).alerts[0], abs=HOUR)


@POLICIES
def test_after_a_thread_it_is_hours_away_and_not_years(policy):
    run = Run(*stories(1 / 200, 5 * DAY), policy=policy).until(now := MIDNIGHT + 3 * DAY)
    for _ in range(6):
        run.scheduler.posted(now, now)
    forecast, before = run.until(now + 600).forecast(now + 600), len(run.alerts)
    assert now + 10 * HOUR < forecast.earliest < forecast.latest < now + 2 * DAY
    assert forecast.at == pytest.approx(run.until(math.inf).alerts[before], abs=8 * HOUR)


def test_a_steady_feed_gives_the_time_that_the_rule_implies():
    """A story a minute: the integral t^2 / 120 reaches sqrt(q) after two hours."""
    times = MIDNIGHT + np.arange(0, 4 * DAY, 60.0)
    run = Run(times, np.ones(len(times)), policy="steady", q=(7200**2 / 120) ** 2)
    run.until(now := times[-1]).scheduler.posted(now, now)
    clock = copy.deepcopy(run.scheduler.clock)
    assert run.forecast(now).at - now == pytest.approx(7200, rel=0.04)
    assert run.forecast(now) == run.forecast(now)
    assert run.scheduler.clock == clock


@POLICIES
@pytest.mark.parametrize(
    ("settings", "hours"),
    [
        ({"quiet_hours": [{"from": "00:00", "to": "09:00"}]}, 9),
        ({"min_gap": 5 * HOUR}, 5),
        ({"profile": "day", "profiles": {"day": {"values": [0] * 7 + [1] * 17}}}, 7),
    ],
)
def test_it_waits_for_the_limits_and_for_the_audience(policy, settings, hours):
    run = Run(*stories(1 / 60, DAY + HOUR), policy=policy, q=100, **settings)
    run.until(now := MIDNIGHT + DAY).scheduler.posted(now, now)
    assert run.forecast(now) == pytest.approx([now + hours * HOUR] * 3, abs=60)


def test_one_old_story_does_not_make_a_busy_feed_look_quiet():
    times, gains = stories(1, 600)
    run = Run(times, gains, policy="steady", q=1e12).until(now := times[-1])
    traffic = Traffic()
    traffic.observe(np.append(times, now - 10 * DAY), np.append(gains, 1))
    assert expected_post(run.scheduler, traffic, now) == pytest.approx(run.forecast(now), abs=30)


@POLICIES
@pytest.mark.parametrize("price", [1e-300, 1, 1e18, 1e300, {"posts_per_day": 1e9}, {}])
def test_any_price_and_any_silence_give_an_ordered_range_or_none(policy, price):
    times, gains = stories(1, 10)
    run = Run(times, gains, policy=policy, **(price if isinstance(price, dict) else {"q": price}))
    assert run.forecast(times[0]) is None
    for now in times[0] + np.array([0, 1, DAY, 40 * DAY]):
        forecast = run.until(times[0]).forecast(now)
        assert (forecast is None) == (price == 1e300)
        assert not forecast or now <= forecast.earliest <= forecast.at <= forecast.latest < math.inf


@POLICIES
@pytest.mark.parametrize("posts", [0, 7])
def test_prices_ahead_are_those_that_the_budget_would_reach(policy, posts):
    budget, ledger = Rules(policy=policy, posts_per_day=3).budget, Ledger()
    budget.observe(ledger, 50)
    budget.elapse(ledger, 5 * HOUR, paused=False)
    budget.spend(ledger, posts)
    edges, rates = HOUR * np.array([0.0, 1, 3, 9, 20]), [0.01, 0.0, 0.03, 0.001]
    gained = np.append(0, (np.diff(edges) * rates).cumsum())
    (ahead,) = budget.root_prices_ahead(ledger, 600, edges, gained[None])
    budget.elapse(ledger, 600, paused=False)
    for price, rate, seconds in zip(ahead, rates, np.diff(edges), strict=True):
        for _ in range(int(seconds / 10)):
            budget.observe(ledger, 10 * rate)
            budget.elapse(ledger, 10, paused=False)
        assert price == pytest.approx(budget.root_price(ledger), rel=0.01)


def test_integrals_between_edges_are_those_taken_one_by_one():
    significance = Significance({"eu": Profile.from_values(range(24), "Europe/Berlin")})
    pressure, start, edges = {"": 1.0, "eu": 3.0}, MIDNIGHT + 77, np.linspace(0, 30 * DAY, 14)
    spans = zip(start + edges, start + edges[1:], strict=False)
    singly = [significance.integral(pressure, *span) for span in spans]
    assert significance.integrals(pressure, start, edges) == pytest.approx(singly)
