"""What an editor is told, in the advice and on the page."""

import re
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from redqueen.backtest import Feed, Limits, Posts, as_json, backtest, html_report, poisson_times
from redqueen.backtest.report import account_advice, full_table, main_table
from redqueen.backtest.report.wording import number
from tests.backtest.feeds import DAY, DAYTIME, HOUR, MONDAY, one_stream

NIGHTS = [{"from": "22:00", "to": "07:00"}]
MAIN = ["actual", "even", "steady_live", "oracle"]


def local_hours(times, zone):
    return [datetime.fromtimestamp(time, ZoneInfo(zone)).hour for time in times]


@pytest.fixture(scope="module")
def feed():
    rows = [
        (MONDAY + time, name)
        for seed, (name, a_day) in enumerate((("a", 60), ("f", 6), ("me", 3)))
        for time in poisson_times(np.tile(DAYTIME, 7) * a_day / DAY, 7 * DAY, seed)
    ]
    return Feed.build(Posts.from_rows(rows), {"f": ["me", "a"]}, "me")


def test_the_advice_owns_up_to_the_night_and_gives_the_figure_without_it(feed):
    limits = Limits(timezone="Europe/Lisbon")
    result = backtest(feed, policies=MAIN, limits=limits)
    quiet = backtest(feed, policies=MAIN, limits=replace(limits, quiet_hours=NIGHTS))
    ours, asleep = result.policies["steady_live"], quiet.policies["steady_live"].scores
    night = sum(not 7 <= hour < 22 for hour in local_hours(ours.times, "Europe/Lisbon"))
    advice = as_json(result)["advice"]
    assert night
    assert f"{night} of {len(ours.times)} posts fall between 22:00 and 07:00 (Europe/L" in advice
    assert f"sit {number(asleep.position)} stories down, and be seen on {asleep.seen:.1%}" in advice
    assert f"on {ours.scores.seen:.1%} of visits" in advice
    assert "assumes no quiet hours, no least gap and no daily cap" in advice
    assert re.search(r"redqueen settings me .*--policy steady .* --timezone Europe/Lisbon$", advice)
    assert "assumes quiet hours of 22:00-07:00 (Europe/Lisbon)" in as_json(quiet)["advice"]


def test_a_night_that_is_the_feeds_day_asks_for_the_zone(feed):
    far = one_stream(np.tile(np.roll(DAYTIME, 12), 7) * 60, 7)
    for each, is_asked in ((feed, False), (far, True)):
        result = backtest(each, posts_per_day=3, policies="steady_live")
        assert ("--timezone sets your night" in as_json(result)["advice"]) == is_asked


@pytest.mark.parametrize(
    ("position", "seen", "words"),
    [
        (0.9, 1, "Simply post every"),
        (1.03, 1, "Even spacing would do about as well"),
        (1.2, 1, "For being seen, even spacing would do about as well"),
        (1.2, 1.1, "For being seen, even spacing would do better"),
        (1.2, 0.9, None),
    ],
)
def test_the_advice_says_when_even_spacing_would_do(feed, position, seen, words):
    result = backtest(feed, policies=["even", "steady_live"])
    ours = result.policies["steady_live"].scores
    rival = {"position": ours.position * position, "seen": ours.seen * seen}
    scores = replace(ours, weighted_position=rival["position"], **rival)
    policies = {**result.policies, "even": replace(result.policies["even"], scores=scores)}
    advice = str(account_advice(replace(result, policies=policies)))
    assert words in advice if words else "ven spacing" not in advice


def test_baselines_that_ignore_quiet_hours_are_marked_and_a_fair_one_is_added(feed):
    limits = Limits(quiet_hours=NIGHTS)
    result = backtest(feed, policies=[*MAIN, "poisson"], slots=["09:00"], limits=limits)
    ignoring = {
        name for name, each in as_json(result)["policies"].items() if each["ignored_limits"]
    }
    assert {"even", "poisson"} <= ignoring <= {"even", "poisson", "actual", "oracle"}
    table = full_table(result)
    assert {row[0] for row in table.rows if "*" in row[0]} == {f"{name}*" for name in ignoring}
    assert "* Ignores your quiet hours" in table.legend[-1]
    assert main_table(result).rows[1][0] == "Evenly spaced, in open hours"
    assert "even_open" not in backtest(feed, policies="even").policies


def test_even_spacing_stops_its_clock_in_quiet_hours_even_when_the_clocks_change():
    zone = ZoneInfo("Europe/Berlin")
    start = datetime(2020, 10, 24, tzinfo=zone).timestamp()
    feed = one_stream(10, 49 / 24, start=start)  # two days, of 15 open hours each
    limits = Limits(timezone=zone.key, quiet_hours=NIGHTS)
    times = backtest(feed, posts_per_day=2.5, policies="even", limits=limits).policies["even_open"]
    expected = [(24, 12), (24, 17), (25, 7), (25, 12), (25, 17)]
    assert times.times.tolist() == pytest.approx(
        [datetime(2020, 10, day, hour, tzinfo=zone).timestamp() for day, hour in expected], abs=1e-3
    )
    assert times.ignored_limits == ()


def test_the_other_limits_are_marked_too(feed):
    limits = Limits(min_gap=7 * HOUR, max_per_day=3)
    broken = [
        backtest(feed, posts_per_day=n, policies="even", limits=limits).policies["even"]
        for n in (2, 3, 4)
    ]
    assert [each.ignored_limits for each in broken] == [
        (),
        ("max_per_day",),
        ("min_gap", "max_per_day"),
    ]


def test_the_page_opens_in_plain_words_and_gives_a_random_policy_one_figure(feed):
    result = backtest(feed, posts_per_day=2, policies=["actual", "even", "redqueen_live", "oracle"])
    page, ours = html_report(result), result.policies["redqueen_live"]
    rows = re.findall(r'<th scope="row">([^<]+)', page)
    assert rows[:4] == [
        "Your real posts",
        "Evenly spaced",
        "RedQueen as you would run it",
        "The best possible",
    ]
    figure = number(ours.scores.position)
    assert ours.runs > 1
    assert set(re.findall(r"as you would run it: position ([\d.]+)", page)) == {figure}
    tables = re.findall(r'"row">(?:redqueen_live|RedQueen as).*?</tr>', page)
    assert [f">{figure}<" in row for row in tables] == [True] * 3
    real = np.mean([not 7 <= hour < 22 for hour in local_hours(feed.own_posts, "UTC")])
    assert f"<b>You posted</b> <small>{real:.0%} at night" in page
    assert page.count('class="hours"') == 3
