"""Replays through the real service. How close they come depends on the machine's load, so the
timing of posts is tested in replay/test_pacer.py; these tests check what holds at any load.
"""

import json

import numpy as np
import pytest

from redqueen.backtest import Feed, read_follows, read_posts, score
from redqueen.core.zones import DAY, HOUR

START = 1704067200  # 2024-01-01
STORIES = 4 * 48 + 1


@pytest.fixture
def files(write_history, name):
    """Four days of a story every half hour, and twelve own posts, all in the first hour."""
    posts = [(START + n * HOUR // 2, f"{name}-news") for n in range(STORIES)]
    posts += [(START + n, name) for n in range(12)]
    follows = [("ann", name), ("ann", f"{name}-news"), ("bob", name)]
    return write_history(posts, follows, name)


def replayed_broadcaster(client, name):
    return next(s for s in client.broadcasters() if s.settings["name"] == f"Replay of {name}")


def test_the_posts_are_the_services_alerts_and_others_see_nothing(run, client, name, files):
    client.put_broadcaster(name, q=1e30)
    client.add_followers(name, [{"id": "ann", "follows": [f"{name}-news"]}])
    result = json.loads(
        run("replay", *files, "--speed", DAY, "--policy", "steady", "--json").stdout
    )

    feed = Feed.build(read_posts(files[0]), read_follows(files[2]), name)
    actual, replayed = result["policies"]["actual"], result["policies"]["steady"]
    assert actual["position"] == pytest.approx(47.75, abs=0.01)
    assert replayed["position"] == score(feed, result["post_times"]).position < 47
    assert 1 <= replayed["posts"] <= 13

    left = replayed_broadcaster(client, name)
    assert (left.status, left.open_alert) == ("paused", None)
    assert (left.feed.source, left.feed.replay) == (
        "replay",
        {
            "recorded_at": "2024-01-05T00:00:00.000000Z",
            "progress": 1,
            "speed": DAY,
            "position": {"actual": actual["position"], "replay": replayed["position"]},
            "posts": {"actual": 12, "replay": replayed["posts"]},
        },
    )
    fired = [a.fired_at.timestamp() for a in client.past_alerts(left.id) if a.outcome == "posted"]
    assert np.diff(result["post_times"]) == pytest.approx(np.diff(fired) * DAY, abs=1)
    since_last_post = int((feed.times > result["post_times"][-1]).sum())
    assert sorted(client.ranks(left.id).ranks.values()) == [0, since_last_post]

    own = client.state(name)
    assert (own.settings["q"], own.followers, own.mean_rank, own.last_post_at) == (1e30, 1, 0, None)


def test_only_a_finished_replays_lease_never_lapses(client, name):
    client.put_broadcaster(name)
    both = {"actual": 1, "replay": 1}
    replay = {"recorded_at": START, "speed": 2, "position": both, "posts": both}
    for progress, status in ((0.5, "stale"), (1, "live")):
        client.renew_feed(name, "replay", ttl=1e-6, replay=replay | {"progress": progress})
        assert client.state(name).feed.status == status


def test_limits_and_profiles_hold_on_the_recordings_calendar(run, files, tmp_path):
    (tmp_path / "who.csv").write_text("follower,profile\nann,early\n")
    early = {"early": {"values": [1] * 18 + [0] * 6}}
    (tmp_path / "profiles.json").write_text(json.dumps(early))
    flags = ["--quiet-hours", "22:00-07:00", "--timezone", "Asia/Tokyo", "--q", 1]
    flags += ["--min-gap", 2 * HOUR, "--max-per-day", 3, "--speed", DAY, "--json"]
    flags += ["--significance", tmp_path / "who.csv", "--profiles", tmp_path / "profiles.json"]
    times = np.array(json.loads(run("replay", *files, *flags).stdout)["post_times"])
    assert len(times) >= 2
    assert all(7 <= hour < 18 for hour in (times / HOUR + 9) % 24)
    assert all(np.diff(times) >= 2 * HOUR - 1e-3)
    assert all(times[3:] - times[:-3] >= DAY)


def test_it_starts_a_service_and_owns_up_to_an_impossible_speed(run, files):
    result = run("replay", *files, "--speed", 1e9, "--posts-per-day", 3, "--server", "")
    assert "As really posted" in result.stdout
    assert "could not keep up" in result.stderr
    assert "redqueen delete" not in result.stderr


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        (["--speed", "0"], 2, "--speed"),
        (["--speed", "nan"], 2, "--speed"),
        (["--q", "1", "--posts-per-day", "1"], 2, "not both"),
        (["--timezone", "Mars/Olympus"], 2, "unknown time zone"),
        (["--broadcaster", "nobody"], 1, "follows.csv: the account 'nobody' is unknown"),
        (["--follows", "missing.csv"], 1, "missing.csv"),
    ],
)
def test_bad_input_is_named(run, files, flags, code, cause):
    assert cause in run("replay", *files, *flags, code=code).stderr


def test_a_history_of_one_moment_is_named(run, write_history):
    files = write_history([(START, "a"), (START, "me")], [("f", "a"), ("f", "me")], "me")
    assert "posts.csv: every post has the same time" in run("replay", *files, code=1).stderr


def test_an_account_that_never_posted_needs_a_budget(run, write_history):
    files = write_history([(START, "a"), (START + 9, "a")], [("f", "a"), ("f", "me")], "me")
    assert "--posts-per-day" in run("replay", *files, code=1).stderr
