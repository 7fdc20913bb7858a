import time

import numpy as np
import pytest

from redqueen.backtest import Feed, Posts, backtest
from redqueen.core.zones import DAY, HOUR
from tests.support.api import AT_ONCE, Api, assert_problem, path, seconds


@pytest.fixture(scope="module")
def api(service):
    with Api(service) as client:
        yield client


def hours_ahead(state):
    times = (state["expected_post"][key] for key in ("earliest", "at", "latest"))
    return [(seconds(at) - seconds(state["as_of"])) / HOUR for at in times]


def test_past_stories_teach_the_forecast_which_stands_while_nothing_happens(api, name):
    """A story every five minutes: the integral t^2 / 600 reaches sqrt(q) after six hours."""
    assert (
        api.create(name, policy="steady", q=((6 * HOUR) ** 2 / 600) ** 2)["expected_post"] is None
    )
    now = time.time()
    api.events(*({"author": f"{name}-a", "at": at} for at in np.arange(now - 8 * DAY, now, 300)))
    state = api.posted(name)
    earliest, at, latest = hours_ahead(state)
    assert 4 < earliest < at < latest < 8
    assert at == pytest.approx(6, abs=0.3)
    assert (state["next_post_at"], state["overspent"]) == (None, False)
    assert api.state(name)["expected_post"] == state["expected_post"]

    draft = api.ok("POST", path(name, "drafts"), {"text": "Soon", "publish_by": now + 2 * HOUR})
    assert hours_ahead(api.state(name)) == pytest.approx([2, 2, 2], abs=0.05)
    assert api.change(name, paused=True)["expected_post"] is None
    api.ok("DELETE", path(name, "drafts", draft["id"]))
    api.change(name, paused=False)
    behind = api.ok("PUT", path(name, "feed"), {"source": "test", "status": "catching_up"})
    assert behind["expected_post"] is None
    api.ok("DELETE", path(name, "feed"))
    api.change(name, q=AT_ONCE)
    api.story(name)
    assert api.state(name)["open_alert"]
    assert api.state(name)["expected_post"] is None


def test_a_thread_overspends_the_budget_and_puts_the_forecast_off_by_hours(api, name):
    api.create(name, policy="steady", posts_per_day=3)
    api.story(name)
    usual = api.state(name)
    assert not usual["overspent"]
    api.events(*({"author": name, "at": time.time() - ago} for ago in range(6, 0, -1)))
    api.story(name)
    state = api.state(name)
    assert state["overspent"]
    assert "6 posts ahead of the pace of your budget of 3 a day" in state["reason"]
    assert hours_ahead(usual)[1] < 10 < hours_ahead(state)[1] < 48


def test_the_reason_does_not_deny_the_forecast(api, name):
    api.create(name, policy="steady", q=1e24)
    api.story(name)
    state = api.state(name)
    assert (state["status"], bool(state["expected_post"])) == ("distant", True)
    assert "stories still to come" in state["reason"]
    state = api.change(name, q=1e300)
    assert (state["expected_post"], "century" in state["reason"]) == (None, True)


def assert_agrees_with_the_backtest(card, posts, follows, name):
    feed = Feed.build(posts, follows, name, start=seconds(card["start"]), end=seconds(card["end"]))
    outcomes = backtest(feed, policies=["actual", "even", "oracle"]).policies
    assert (card["posts"], card["stories"]) == (len(feed.own_posts), len(feed.times))
    expected = [outcomes[policy].scores.position for policy in ("actual", "even", "oracle")]
    assert list(card["position"].values()) == pytest.approx(expected, rel=0.005)


def test_the_scorecard_counts_stories_and_posts_at_their_own_dates(api, name):
    rng, now = np.random.default_rng(0), time.time()
    follows = {"ann": [f"{name}-a"], "bob": [f"{name}-a", f"{name}-b"], "cy": []}
    api.create(name, follows)
    empty = api.ok("GET", path(name, "scorecard"))
    assert (empty["position"]["actual"], empty["enough_history"]) == (None, False)
    assert "too little history" in empty["summary"]

    authors = rng.choice([name, f"{name}-a", f"{name}-b"], 2000, p=[0.02, 0.49, 0.49]).tolist()
    rows = list(zip((now - rng.uniform(0, 10 * DAY, 2000)).round().tolist(), authors, strict=True))
    api.events(*({"at": at, "author": author} for at, author in rows))
    graph = {follower: [name, *followed] for follower, followed in follows.items()}
    for days, covered, words in ((7, 7, "This week"), (30, 10, "In the last 10 days")):
        card = api.ok("GET", path(name, "scorecard"), days=days)
        assert (seconds(card["end"]) - seconds(card["start"])) / DAY == pytest.approx(covered, 0.01)
        assert card["summary"].startswith(f"{words} your latest post sat")
        assert_agrees_with_the_backtest(card, Posts.from_rows(rows), graph, name)


@pytest.mark.parametrize("days", ["0", "31", "nan", "week"])
def test_a_bad_window_is_named(api, name, days):
    api.create(name)
    assert_problem(api.get(path(name, "scorecard"), params={"days": days}), 422, "days")
