import json
import math
import random
import subprocess
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.stats import kstest

from redqueen.backtest import Feed, Significance, read_follows, read_posts, rule_posts
from redqueen.store import tables
from redqueen.store.history import thin
from tests.support.api import AT_ONCE, path, receive, seconds
from tests.support.servers import REDQUEEN, clean_environment
from tests.support.waiting import eventually


def test_defaults_replacing_and_changing_settings(api, name):
    defaults = {
        "policy": "redqueen",
        "q": None,
        "posts_per_day": 3,
        "on_alert": "wait",
        "alert_ttl": 3600,
        "timezone": "UTC",
        "quiet_hours": [],
        "min_gap": 0,
        "max_per_day": 6,
        "profiles": {},
        "paused": False,
        "feed_timeout": None,
        "name": name,
    }
    assert api.ok("PUT", path(name))["settings"] == defaults
    api.follow(name, {"f": [f"{name}-a"]})
    api.change(name, paused=True, name="N")
    api.story(name)
    assert api.change(name, posts_per_day=0.2)["settings"]["max_per_day"] == 1
    priced = {"q": 5, "posts_per_day": None, "max_per_day": None, "paused": True}
    assert api.change(name, q=5, name=None)["settings"] == defaults | priced
    state = api.ok("PUT", path(name), defaults | {"paused": True})
    assert (state["settings"], state["mean_rank"]) == (defaults | {"paused": True}, 1)


def test_post_times_drawn_through_the_service_follow_the_law(start_api):
    """The earliest of several clocks has the integral of u as its cumulative hazard."""
    api, q = start_api("--seed", 1), 1e16
    api.create(
        "b",
        [{"id": "f", "follows": ["x", "y"], "significance": 4}, {"id": "g", "follows": ["y"]}],
        q=q,
    )
    weights, hazards = {"x": 2, "y": 3}, []
    for trial in range(250):
        starts, times = [], []
        for author in ["x", "y", "y"][: 1 + trial % 3]:
            api.events({"author": author})
            state = api.state("b")
            starts.append((seconds(state["last_story_at"]), weights[author] / math.sqrt(q)))
            times.append(seconds(state["next_post_at"]))
        assert times == sorted(times, reverse=True)
        hazards.append(sum(rate * (times[-1] - start) for start, rate in starts))
        api.posted("b")
    assert kstest(hazards, "expon").pvalue > 0.01
    assert kstest(1.5 * np.array(hazards), "expon").pvalue < 0.01


def test_alerts_fire_at_the_times_drawn(start_api):
    api, rate = start_api("--seed", 2), 100
    api.create("b", q=rate**-2, on_alert="assume_posted")
    waits = []
    with api.subscribe("b") as socket:
        receive(socket)
        for _ in range(120):
            api.story("b")
            alert = receive(socket)
            assert alert["due_at"] <= alert["fired_at"]
            waits.append(seconds(alert["due_at"]) - seconds(api.state("b")["last_story_at"]))
    assert kstest(rate * np.array(waits), "expon").pvalue > 0.01


def test_a_budget_is_sensible_from_the_first_story(api, name):
    api.create(name, policy="steady", posts_per_day=4)
    api.story(name, 50)
    state = api.state(name)
    assert 1 < (seconds(state["next_post_at"]) - seconds(state["as_of"])) / 3600 < 12
    assert state["intensity"] == pytest.approx(50 / math.sqrt(state["q"]))


def test_unprompted_posts_use_up_the_budget(api, name):
    prices = []
    for each, posts in ((name, 0), (name + "2", 10)):
        api.create(each, policy="steady", posts_per_day=4)
        api.events({"author": f"{each}-a"}, *[{"author": each}] * posts, {"author": f"{each}-a"})
        prices.append(api.state(each)["q"])
    assert prices[1] > 2 * prices[0]


def test_a_skipped_alert_waits_its_turn_in_the_budget(api, name):
    api.create(name, q=AT_ONCE)
    api.story(name)
    alert = eventually(lambda: api.state(name)["open_alert"])
    api.change(name, posts_per_day=4, policy="steady")
    api.ok("POST", path(name, "alerts", alert["id"], "skip"))
    state = api.state(name)
    assert seconds(state["next_post_at"]) - seconds(alert["fired_at"]) >= 6 * 3600 - 1e-3


def test_quiet_hours_show_in_the_next_post_time(api, name):
    now = datetime.now(ZoneInfo("Asia/Kolkata")).replace(second=0, microsecond=0)
    start, end = now - timedelta(hours=1), now + timedelta(hours=2)
    quiet = [{"from": f"{start:%H:%M}", "to": f"{end:%H:%M}"}]
    api.create(name, q=AT_ONCE, timezone="Asia/Kolkata", quiet_hours=quiet)
    api.story(name)
    state = api.state(name)
    assert (state["status"], seconds(state["next_post_at"])) == ("quiet_hours", end.timestamp())
    assert state["settings"]["quiet_hours"] == quiet
    api.change(name, quiet_hours=[])
    assert eventually(lambda: api.alerts(name))


def test_the_least_gap_and_the_daily_limit_hold_under_load(api, name):
    api.create(name, q=AT_ONCE, on_alert="assume_posted", min_gap=0.15, max_per_day=4)
    eventually(
        lambda: api.story(name, 20) and api.state(name)["status"] == "max_per_day", interval=0
    )
    fired = [seconds(alert["fired_at"]) for alert in api.alerts(name)]
    assert len(fired) == 4
    assert min(np.diff(fired)) >= 0.15 - 1e-6
    assert seconds(api.state(name)["next_post_at"]) == pytest.approx(fired[0] + 86_400, abs=0.01)


def test_profiles_weigh_followers_by_their_own_hours(api, name):
    tomorrow = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(hours=5)
    profiles = {f"p{n}": {"timezone": "Asia/Tokyo", "values": [0] * 24} for n in range(40)}
    profiles["p7"]["values"][tomorrow.astimezone(ZoneInfo("Asia/Tokyo")).hour] = 4
    followers = [{"id": p, "follows": [f"{name}-{p}"], "profile": p} for p in profiles]
    api.create(name, followers, policy="steady", q=100.0**2, profiles=profiles)
    api.events({"author": f"{name}-p6"})
    assert (api.state(name)["status"], api.state(name)["next_post_at"]) == ("no_significance", None)
    api.events({"author": f"{name}-p7"})
    state = api.state(name)
    assert state["intensity"] == 0
    assert seconds(state["next_post_at"]) == pytest.approx(tomorrow.timestamp() + 50, abs=1e-3)


def test_the_state_says_why_nothing_is_due(api, name):
    assert "no followers" in api.create(name, {}, q=1e300)["reason"]
    assert "on top everywhere" in api.follow(name, {"f": [f"{name}-a"]})["reason"]
    api.story(name)
    assert (api.state(name)["status"], api.state(name)["next_post_at"]) == ("distant", None)


def test_history_and_spread(api, name):
    api.create(name, {"f": [f"{name}-a"], "g": []})
    api.story(name, 12)
    shares = {b["from"]: b["share"] for b in api.ok("GET", path(name, "spread"))["buckets"]}
    assert {start: share for start, share in shares.items() if share} == {0: 0.5, 10: 0.5}
    posted = api.posted(name)["last_post_at"]
    api.story(name, 2)
    history = api.ok("GET", path(name, "history"))
    ranks = [point["mean_rank"] for point in history["points"]]
    assert [rank for n, rank in enumerate(ranks) if ranks[n - 1 : n] != [rank]] == [0, 6, 0, 1]
    assert history["posts"] == [posted]
    later = api.ok("GET", path(name, "history"), since=history["as_of"])
    assert ({point["mean_rank"] for point in later["points"]}, later["posts"]) == ({1}, [])


def test_history_is_bounded_and_keeps_its_peaks(embedded, name):
    embedded.create(name)
    embedded.story(name, 77)
    embedded.events(*[{"author": f"{name}-a"}, {"author": name}] * 4000)
    points = embedded.ok("GET", path(name, "history"))["points"]
    assert len(points) <= 6002
    assert max(point["mean_rank"] for point in points) == 78

    times = np.arange(0, 40 * 86_400, 1.0)
    month = thin(tables.table(tables.POINT, times, times % 977), times[-1])
    assert len(month) < 3500
    assert times[-1] - month["at"][0] == pytest.approx(30 * 86_400, abs=7200)


def test_the_export_gives_the_backtest_the_same_feeds(embedded, name, tmp_path):
    embedded.create(name, {"=f": [f"{name}-a"], name + "g": []})
    start = int(time.time()) - 1000
    embedded.events(
        {"author": f"{name}-a", "at": start},
        {"followers": [name + "g"], "at": start + 10},
        {"author": name, "at": start + 40},
        {"author": f"{name}-a", "at": start + 100},
    )
    for file in ("posts.jsonl", "follows.jsonl"):
        (tmp_path / file).write_bytes(embedded.get(f"{path(name, 'export')}/{file}").content)
    command = [
        "backtest",
        "posts.jsonl",
        "--follows",
        "follows.jsonl",
        "--broadcaster",
        name,
        "--json",
    ]
    output = subprocess.check_output([*REDQUEEN, *command], cwd=tmp_path, env=clean_environment())
    result = json.loads(output)
    assert (result["followers"], result["events"]) == (2, 3)
    assert result["policies"]["actual"]["position"] == pytest.approx((40 + 30) / 2 / 100)


@pytest.mark.parametrize("weighted", [False, True])
def test_steady_posts_at_the_same_times_as_in_the_backtest(api, name, tmp_path, weighted):
    weights = {"f": 4, "g": 0.3} if weighted else {}
    profiles = {"p": {"timezone": "Asia/Kolkata", "values": [0.5, 2, 1] * 8}} if weighted else {}
    significance = Significance(weights, profiles, dict.fromkeys(weights, "p"))
    graph, draws = {"f": [name + "x", name + "y"], "g": [name + "y"]}, random.Random(1)
    followers = [
        {
            "id": f,
            "follows": follows,
            "significance": weights.get(f),
            "profile": next(iter(profiles), None),
        }
        for f, follows in graph.items()
    ]
    api.create(
        name, followers, policy="steady", q=0.25, on_alert="assume_posted", profiles=profiles
    )
    for _ in range(50):
        api.events({"author": name + draws.choice("xy")})
        time.sleep(draws.expovariate(50))
    eventually(lambda: api.state(name)["mean_rank"] == 0)
    for file in ("posts.jsonl", "follows.jsonl"):
        (tmp_path / file).write_bytes(api.get(f"{path(name, 'export')}/{file}").content)
    posts, follows = read_posts(tmp_path / "posts.jsonl"), read_follows(tmp_path / "follows.jsonl")

    # Each stretch starts where the service's timer really fired, so its lateness cannot add up.
    start, alerts = posts.times[0], api.alerts(name)
    assert len(alerts) >= 3
    for alert in alerts:
        feed = Feed.build(
            posts, follows, name, significance=significance, start=start, end=start + 600
        )
        expected = rule_posts(feed, "steady", q=0.25)[0]
        assert seconds(alert["due_at"]) == pytest.approx(expected, abs=1e-4)
        start = seconds(alert["fired_at"])
