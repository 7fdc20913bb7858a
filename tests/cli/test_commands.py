"""The small commands, against the real service."""

import json
import re
import time

import pytest
import typer
from typer.testing import CliRunner

from redqueen.backtest import Feed, read_follows, read_posts
from redqueen.cli import app
from tests.client.scripted import NOW, alert, hello, socket_server
from tests.support.servers import free_port


@pytest.fixture
def sunk(client, name):
    """A broadcaster with ranks 3, 1 and 0, and no alert on its way."""
    client.put_broadcaster(name, q=1e30)
    a, b = f"{name}-a", f"{name}-b"
    followers = [{"id": "ann", "follows": [a, b]}, {"id": "bob", "follows": [b]}, {"id": "cy"}]
    client.add_followers(name, followers)
    client.send_events([{"author": a}, {"author": a}, {"author": b}])
    return name


def test_status_and_ranks(run, sunk):
    assert "Mean rank    1.3" in run("status", sunk).stdout
    assert sunk in run("status").stdout
    assert json.loads(run("status", sunk, "--json").stdout)["followers"] == 3
    assert run("ranks", sunk, "--limit", 2).stdout.split()[2:7] == ["ann", "3", "bob", "1", "Mean"]
    assert json.loads(run("ranks", sunk, "--json").stdout)["ranks"] == {"ann": 3, "bob": 1, "cy": 0}


def test_following_skipping_and_posting(run, client, sunk):
    assert "no open alert" in run("skip", sunk, code=1).stderr
    assert "no alert came" in run("alerts", sunk, "--timeout", 0.1, code=1).stderr
    run("settings", sunk, "--q", 1e-6)
    first = json.loads(run("alerts", sunk, "--count", 1, "--timeout", 30, "--json").stdout)
    run("skip", sunk)
    shown = run("alerts", sunk, "--count", 1, "--timeout", 30, "--after", first["id"]).stdout
    assert "Mean rank 0.0" in run("posted", sunk).stdout
    skipped, posted = client.past_alerts(sunk)
    assert (skipped.id, skipped.outcome, posted.outcome) == (first["id"], "skipped", "posted")
    assert "POST NOW" in shown
    assert posted.id in shown


def test_an_alert_that_was_answered_during_an_outage_calls_for_no_post(run):
    later = "2026-01-01T12:05:00.000000Z"
    missed = [
        alert("1") | {"outcome": "posted", "answered_at": later},
        alert("2") | {"outcome": "expired"},
    ]
    assumed = alert("3") | {"outcome": "posted", "answered_at": NOW}
    with socket_server([hello("0"), 1012], [hello("0"), *missed, assumed]) as server:
        lines = run("alerts", "b", "--count", 1, "--server", server.url).stdout.splitlines()
    assert ["POST NOW" in line for line in lines] == [False, False, True]


def test_ctrl_c_is_not_taken_for_the_alert_that_a_script_waits_for(run, sunk, monkeypatch):
    def press_ctrl_c(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("redqueen_client._network._BlockingSocket.receive", press_ctrl_c)
    run("alerts", sunk, "--count", 1, code=130)
    run("alerts", sunk)


def test_a_post_reported_late_leaves_later_stories_counted(run, client, sunk):
    run("posted", sunk, "--at", int(time.time()) - 600)
    assert client.ranks(sunk).ranks["ann"] == 3
    assert "RFC 3339" in run("posted", sunk, "--at", "noon", code=1).stderr


def test_settings_change_only_what_is_given(run, client, name):
    assert "--create" in run("settings", name, "--q", 5, code=1).stderr
    run("settings", name, "--create", "--q", 5, "--min-gap", 60, "--pause")
    night = "22:00-07:00@sat,sun"
    assert night in run("settings", name, "--create", "--quiet-hours", night).stdout
    assert client.state(name).settings["min_gap"] == 60
    changed = run(
        "settings", name, "--posts-per-day", 2, "--reset", "min-gap", "--resume", "--json"
    )
    settings = json.loads(changed.stdout)
    assert (settings["q"], settings["min_gap"], settings["paused"]) == (None, 0, False)
    assert settings["quiet_hours"] == [{"from": "22:00", "to": "07:00", "days": ["sat", "sun"]}]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--timezone", "Mars/Olympus"], "unknown time zone"),
        (["--q", "0"], "q: "),
        (["--reset", "quiet"], "quiet"),
        (["--quiet-hours", "00:00-24:00"], "no time to post"),
    ],
)
def test_a_bad_setting_is_named_and_changes_nothing(run, client, sunk, flags, cause):
    before = client.state(sunk).settings
    assert cause in run("settings", sunk, "--min-gap", 9, *flags, code=1).stderr
    assert client.state(sunk).settings == before


def test_users_text_stays_text(run, client, name):
    text = "[/bold]\x1b[2J:smile:"
    client.put_broadcaster(name, name=text)
    client.add_followers(name, [{"id": text}])
    for command in ("status", "ranks", "settings"):
        assert r"[/bold]\x1b[2J:smile:" in run(command, name).stdout


def test_the_export_is_what_the_backtest_reads(run, client, sunk, tmp_path):
    client.report_post(sunk)
    folder = tmp_path / "new folder"
    run("export", sunk, folder)
    posts, follows = read_posts(folder / "posts.jsonl"), read_follows(folder / "follows.jsonl")
    feed = Feed.build(posts, follows, sunk)
    assert (feed.followers, len(feed.times), len(feed.own_posts)) == (3, 3, 1)
    assert "--force" in run("export", sunk, folder, code=1).stderr
    run("export", sunk, folder, "--force")


def test_delete_asks_first(run, sunk):
    run("delete", sunk, input="n\n", code=1)
    run("delete", sunk, input="y\n")
    assert sunk in run("status", sunk, code=1).stderr


def test_a_missing_service_or_token_is_explained(run, start_service):
    absent = f"http://127.0.0.1:{free_port()}"
    assert "redqueen serve" in run("status", "--server", absent, code=1).stderr
    assert "must look like" in run("status", "--server", "127.0.0.1", code=2).stderr
    guarded = start_service("--token", "the-token-of-this-test").url
    assert "--token" in run("alerts", "me", "--server", guarded, code=1).stderr
    run("status", "--server", guarded, "--token", "the-token-of-this-test")


def test_variables_alone_change_no_setting(run, client, sunk, monkeypatch):
    monkeypatch.setenv("REDQUEEN_MIN_GAP", "9")
    run("settings", sunk)
    assert client.state(sunk).settings["min_gap"] == 0
    run("settings", sunk, "--resume")
    assert client.state(sunk).settings["min_gap"] == 9


def commands(command, *path):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, *path, name)


def test_help_cuts_nothing_short_at_80_columns():
    for path, command in commands(typer.main.get_command(app)):
        shown = CliRunner().invoke(app, [*path, "--help"], env={"COLUMNS": "80"}).stdout
        words = set(re.findall(r"[\w-]+", shown))
        for option in command.params:
            if option.param_type_name == "option":
                assert {*option.opts, option.envvar} - {None} <= words
        assert not re.search(r"…|[a-z,]\.\.\.$", shown, re.MULTILINE), path
