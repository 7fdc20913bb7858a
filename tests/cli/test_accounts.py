"""The commands that match the dashboard: sources, webhooks, tokens, and what `status` says."""

import json
import re
import time
from datetime import UTC, datetime, timedelta

import pytest

from redqueen.backtest import Feed, read_follows, read_posts
from tests.client.scripted import alert, hello, http_server, notice, socket_server, state
from tests.support.outside import HANDLE
from tests.support.waiting import eventually


@pytest.fixture
def service(connected_service):
    return connected_service


def test_a_handle_stands_for_the_id_while_its_account_is_watched(run, client, outside, tmp_path):
    assert "nobody.example" in run("sources", "add", "nobody.example", code=1).stderr
    added = run("sources", "add", f"@{HANDLE}", "--posts-per-day", 4, "--wait")
    assert f"Watching {HANDLE}: live" in added.stdout
    assert re.search(f"{HANDLE} +{outside.did} +live", run("sources", "list").stdout)
    assert re.search(f"Source +{HANDLE}, live", run("status", HANDLE).stdout)
    assert json.loads(run("settings", HANDLE, "--create", "--json").stdout)["posts_per_day"] == 4
    assert "over 3 followers" in run("ranks", HANDLE).stdout
    assert run("scorecard", HANDLE).stdout.startswith("There is too little history")

    assert f"--broadcaster {outside.did}" in run("export", HANDLE, tmp_path).stdout
    files = read_posts(tmp_path / "posts.jsonl"), read_follows(tmp_path / "follows.jsonl")
    assert Feed.build(*files, outside.did).followers == 3

    assert outside.did in run("sources", "remove", HANDLE).stdout
    assert client.sources() == []
    assert client.state(outside.did).followers == 3


def test_a_phone_gets_a_secret_topic_and_a_test_message(run, client, outside, name):
    client.put_broadcaster(name)
    assert "no webhooks" in run("webhooks", "test", name, code=1).stderr
    shown = run("webhooks", "add-phone", name, "--ntfy-url", outside.receiver.url).stdout
    (webhook,) = client.webhooks(name)
    assert (webhook.format, webhook.url in shown) == ("ntfy", True)
    assert f"{webhook.id}: delivered" in run("webhooks", "test", name).stdout
    assert len(outside.receiver.at(webhook.url.removeprefix(outside.receiver.url))) == 1
    run("webhooks", "remove", name, webhook.id)
    assert json.loads(run("webhooks", "list", name, "--json").stdout) == []


@pytest.mark.parametrize(
    ("url", "format_"),
    [
        ("https://hooks.slack.com/services/x", "slack"),
        ("https://discord.com/api/webhooks/x", "discord"),
        ("https://ntfy.sh/x", "ntfy"),
        ("https://ntfy.sh.example/x", "standard"),
    ],
)
def test_a_webhooks_format_follows_from_its_host(run, url, format_):
    with http_server((201, {"id": "w", "url": url, "format": format_})) as scripted:
        run("webhooks", "add", "b", url, "--event", "notice", "--server", scripted.url)
    assert scripted.seen[0].body == {"url": url, "format": format_, "events": ["notice"]}


def test_status_shows_a_failing_webhook_until_a_test_succeeds(run, client, name):
    client.put_broadcaster(name, q=1e-9)
    client.add_followers(name, [{"id": "f", "follows": [f"{name}-a"]}])
    with http_server((410, b"gone"), (500, b"still broken"), (200, {})) as receiver:
        assert "whsec_" in run("webhooks", "add", name, receiver.url).stdout
        client.send_events({"author": f"{name}-a"})
        eventually(lambda: client.state(name).notices)
        shown = run("status", name).stdout
        assert re.search(r"Notice .*webhook_failing", shown)
        assert re.search(r"Webhook .*410.*off until", shown)
        assert re.search(f"Notice for {name}: .*webhook_failing", run("status").stdout)
        assert "still broken" in run("webhooks", "test", name, code=1).stderr
        run("webhooks", "test", name)
    assert not re.search("Notice|Webhook", run("status", name).stdout)


def test_tokens_are_created_listed_and_revoked(run, client, name):
    client.put_broadcaster(name)
    created = run("tokens", "create", name, "--name", "desk", "--drafts")
    assert re.fullmatch(r"rqb_\w+\n", created.stdout)
    assert "asks for no token" in created.stderr
    (token,) = client.tokens(name)
    assert re.search(f"{token.id} +desk +yes", run("tokens", "list", name).stdout)
    run("tokens", "revoke", name, token.id)
    assert client.tokens(name) == []


@pytest.mark.parametrize(
    ("minutes", "words"),
    [
        ((80, 130, 210), "around 14:10 (13:20 to 15:30)"),
        ((600, 780, 12_000), "around Fri 01:00 (22:00 to 2026-01-09 20:00)"),
        ((60, 60, 60), "at 13:00"),
        ((0.2, 0.5, 1), "in about 30 seconds"),
    ],
)
def test_status_gives_the_forecast_in_words(run, in_utc, minutes, words):
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    times = [(noon + timedelta(minutes=each)).isoformat() for each in minutes]
    forecast = dict(zip(["earliest", "at", "latest"], times, strict=True))
    answer = state() | {"settings": {"q": 1}, "expected_post": forecast}
    with http_server((200, answer), (404, {}), (403, {})) as scripted:
        assert f"Next alert   {words}\n" in run("status", "b", "--server", scripted.url).stdout


@pytest.fixture
def in_utc():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()


def test_a_script_is_not_called_to_post_what_the_service_publishes(run):
    draft = {"draft": {"id": "d", "text": "[red]Hello"}}
    automatic = {"automatic": True, "trouble": "Log in again."}
    frames = [alert("1") | draft | automatic, notice("queue_empty"), alert("2") | draft]
    with socket_server([hello("0"), *frames]) as scripted:
        result = run("alerts", "b", "--count", 1, "--server", scripted.url)
    assert re.findall(r"Auto|POST NOW|\[red\]Hello", result.stdout) == [
        *("Auto", "[red]Hello", "POST NOW", "[red]Hello")
    ]
    assert "Log in again." in result.stdout
    assert "queue_empty" in result.stderr
