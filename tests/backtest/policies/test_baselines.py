"""Synthetic feeds, fixed schedules, and followers' estimated hours."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

from redqueen.backtest import (
    InputError,
    Limits,
    Posts,
    backtest,
    estimate_profiles,
    half_sinusoid,
    hawkes_times,
    karimi_rates,
    karimi_utility,
    poisson_times,
)
from redqueen.core.settings import Settings
from tests.backtest.feeds import DAY, DAYTIME, HOUR, MONDAY, one_stream


@pytest.mark.parametrize("alpha", [0, 7])
def test_hawkes_with_a_varying_base_rate_passes_time_rescaling(alpha):
    rates, decay = half_sinusoid(8, phase=5), 10
    times = hawkes_times(rates, alpha, decay, 96, seed=1)
    base = np.interp(times, np.linspace(0, 96, 25), np.r_[0, np.cumsum(rates * 4)])
    ages = np.maximum(times[:, None] - times, 0)
    rescaled = base - alpha / decay * np.expm1(-decay * ages).sum(axis=1)
    assert stats.kstest(np.diff(rescaled), "expon").pvalue > 0.01


def test_the_half_sinusoid_peaks_half_a_day_after_its_phase():
    assert half_sinusoid(6)[[0, 11, 12, 23]] == pytest.approx(
        [0.3924, 5.9872, 5.9872, 0.3924], 1e-4
    )
    assert half_sinusoid(6, phase=3) == pytest.approx(np.roll(half_sinusoid(6), -3))


def test_impossible_streams_are_refused():
    with pytest.raises(InputError, match="explodes"):
        hawkes_times(1, 2, 2, 10)
    with pytest.raises(InputError, match="at least 0"):
        poisson_times([1, -1], 10)


def test_slots_keep_their_local_time_when_the_clocks_change():
    zone = "America/New_York"
    feed = one_stream(5, 4, start=MONDAY + 25.25 * DAY)
    result = backtest(
        feed, policies=["slots"], slots=["9:00", "13:30"], limits=Limits(timezone=zone)
    )
    times = result.policies["slots"].times
    clocks = [f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%H:%M}" for time in times]
    assert clocks == ["09:00", "13:30"] * 4


def test_karimi_is_on_top_longer_than_poisson():
    feed = one_stream(np.tile(DAYTIME, 10) * 100, 10)
    found = backtest(feed, posts_per_day=3, policies=["poisson", "karimi"]).policies
    assert found["karimi"].scores.posts == found["poisson"].scores.posts == 30
    assert found["karimi"].scores.time_at_top > 1.2 * found["poisson"].scores.time_at_top


def test_repeating_rates_are_the_best_for_a_day_among_many():
    feeds = np.array([[0, 0, 3, 1, 0.2, 5], [1, 0, 0, 0, 0, 0]])

    def one_more_day(rates):
        days = [karimi_utility(np.tile(feeds, n), np.tile(rates, n)) for n in (20, 21)]
        return days[1] - days[0]

    best = karimi_rates(feeds, 1.5, repeating=True)
    for other in np.eye(6) * 1.5:
        assert one_more_day(0.97 * best + 0.03 * other) < one_more_day(best) + 1e-4


def audience():
    """Larks post at 08:00 in Kolkata, owls at 22:00, and one follower never does."""
    hours = {f"lark{n}": 2.6 for n in range(5)} | {f"owl{n}": 16.6 for n in range(3)}
    rows = [(MONDAY + d * DAY + h * HOUR, name) for name, h in hours.items() for d in range(28)]
    return Posts.from_rows(rows), {name: ["me"] for name in [*hours, "silent"]}


def test_like_followers_share_a_profile_that_the_service_accepts():
    found = estimate_profiles(*audience(), "me", most=3, timezone="Asia/Kolkata")
    Settings.model_validate({"profiles": found.profiles})
    peaks = {f: np.argmax(found.profiles[name]["values"]) for f, name in found.profile_of.items()}
    assert peaks == {name: 22 if "owl" in name else 8 for name in audience()[1]}
    assert found.profile_of["silent"] == "everyone"
    assert np.mean(found.profiles["group-1"]["values"]) == pytest.approx(1, 1e-3)


@pytest.mark.parametrize(("most", "profiles"), [(1, 1), (2, 2), (5, 3), (None, 9)])
def test_no_more_profiles_than_asked_for(most, profiles):
    found = estimate_profiles(*audience(), "me", by="hour-of-week", most=most)
    assert set(found.profile_of.values()) == set(found.profiles)
    assert [len(each["values"]) for each in found.profiles.values()] == [168] * profiles


def test_a_weekday_that_the_window_holds_twice_is_not_twice_as_busy():
    posts = Posts.from_rows((MONDAY + hour * HOUR, "f") for hour in range(10 * 24))
    found = estimate_profiles(posts, {"f": ["me"]}, "me", by="weekday")
    assert found.profiles["group-1"]["values"] == [1] * 7
