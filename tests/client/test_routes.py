"""Both clients against the real service."""

import json
import math
from datetime import timedelta

import pytest

from redqueen_client import ApiError, NotFound, Receipt, _wire
from tests.client.scripted import http_server
from tests.support.waiting import eventually

NEVER, AT_ONCE = 1e30, 1e-6  # prices
PATIENCE = 30


@pytest.fixture
def client(connect, service):
    return connect(service.url)


def follow(client, name, **settings):
    """A broadcaster with one follower. Gives a story for that follower's feed."""
    client.put_broadcaster(name, **settings)
    client.add_followers(name, [{"id": "f", "follows": [f"{name}-rival"]}])
    return {"author": f"{name}-rival"}


def test_a_broadcasters_life(client, name):
    assert client.put_broadcaster(name, q=5, min_gap=60).settings["q"] == 5
    settings = client.update_settings(name, posts_per_day=2, min_gap=None).settings
    assert (settings["q"], settings["posts_per_day"], settings["min_gap"]) == (None, 2, 0)
    assert name in [state.id for state in client.broadcasters()]
    with pytest.raises(ApiError, match=r"min_gap|NaN|JSON"):
        client.update_settings(name, min_gap=math.nan)
    client.delete_broadcaster(name)
    with pytest.raises(NotFound):
        client.state(name)


def test_awkward_ids_work_and_never_collide(connect, start_service):
    client = connect(start_service().url)
    ids = [".", "..", "...", "a/b", "a%2Fb", "a/../b", "/", " a b ", "👑", "{x}:?#", "a/ranks"]
    for id in ids:
        client.put_broadcaster(id, q=AT_ONCE)
        client.add_followers(id, [{"id": id, "follows": ["rival"]}, {"id": "other"}])
    client.send_events({"author": "rival"})
    for id in ids:
        assert next(client.alerts(id, timeout=PATIENCE)).broadcaster == id
        assert client.ranks(id).ranks == {id: 1, "other": 0}
        client.remove_follower(id, id)
        assert client.state(id).followers == 1
    assert sorted(state.id for state in client.broadcasters()) == sorted(ids)


def test_long_lists_are_split_and_joined(client, name):
    client.put_broadcaster(name, q=NEVER)
    followers = ({"id": f"f{i}", "follows": {f"{name}-rival"}} for i in range(2_100))
    assert client.add_followers(name, followers).followers == 2_100
    assert client.add_followers(name, []).followers == 2_100
    stories = _wire.EVENTS_PER_REQUEST + 1
    receipt = client.send_events({"author": f"{name}-rival"} for _ in range(stories))
    assert receipt == Receipt(accepted=stories)
    assert client.ranks(name).ranks == {f"f{i}": stories for i in range(2_100)}
    assert len({follower["id"] for follower in client.followers(name)}) == 2_100
    assert len(client.followers(name, limit=1_001)) == 1_001
    assert client.spread(name).buckets[-1].share == 1


def test_events_over_the_socket(client, name):
    story = follow(client, name, q=NEVER) | {"id": name}
    receipts = client.stream_events([story, [story, {"author": f"{name}-nobody"}], {"at": "noon"}])
    assert next(receipts) == Receipt(accepted=1)
    assert next(receipts) == Receipt(duplicates=1, ignored=1)
    with pytest.raises(ApiError) as caught:
        next(receipts)
    assert caught.value.status == 422


def test_alerts_are_skipped_answered_and_remembered(client, name, tmp_path):
    client.send_events(follow(client, name, q=AT_ONCE))
    alerts = client.alerts(name, timeout=PATIENCE)
    first = next(alerts)
    assert client.skip(name, first.id).outcome == "skipped"
    second = next(alerts)
    state = client.report_post(name)
    assert (state.mean_rank, state.open_alert) == (0, None)
    past = [(alert.id, alert.outcome) for alert in client.past_alerts(name)]
    assert past == [(first.id, "skipped"), (second.id, "posted")]
    assert client.past_alerts(name, limit=1, newest_first=True)[0].id == second.id
    assert next(client.alerts(name, after=first.id, timeout=PATIENCE)).id == second.id
    assert client.history(name, since=state.as_of - timedelta(hours=1)).posts == [
        state.last_post_at
    ]

    client.export_posts(name, tmp_path / "posts")
    rows = map(json.loads, (tmp_path / "posts").read_text().splitlines())
    assert sorted(row["author"] for row in rows) == [name, f"{name}-rival"]

    client.delete_broadcaster(name)
    with pytest.raises(NotFound):
        next(alerts)


def test_no_alert_is_missed_or_repeated_across_a_crash(connect, start_service, name):
    service = start_service()
    client = connect(service.url)
    story = follow(client, name, q=AT_ONCE, on_alert="assume_posted")

    def cause_an_alert():
        before = len(client.past_alerts(name))
        client.send_events(story)
        eventually(lambda: len(client.past_alerts(name)) > before)

    connections = []
    cause_an_alert()
    first = client.past_alerts(name)[0]
    alerts = client.alerts(
        name, after=first.id, timeout=2 * PATIENCE, on_connect=connections.append
    )
    cause_an_alert()
    seen = [next(alerts).id]
    service.kill()
    service.start()
    cause_an_alert()
    cause_an_alert()
    seen += [next(alerts).id, next(alerts).id]
    alerts.close()
    assert seen == [alert.id for alert in client.past_alerts(name)[1:]]
    assert len(connections) == 2


def test_a_reported_post_and_its_event_count_once(client, name):
    follow(client, name)
    client.report_post(name)
    client.send_events({"id": f"{name}-post", "author": name})
    assert client.state(name).posts_today == 1


def test_the_feeds_lease(client, name):
    follow(client, name)
    assert client.renew_feed(name, "test", status="catching_up").feed.status == "catching_up"
    client.release_feed(name)
    assert client.state(name).feed is None


def test_tokens_and_webhooks(connect, start_service, name):
    service = start_service("--token", "the-main-token-of-this-test", "--allow-private-webhooks")
    client = connect(service.url, "the-main-token-of-this-test")
    assert client.healthy()
    assert client.ready()
    assert "# TYPE" in client.metrics()
    client.send_events(follow(client, name, q=AT_ONCE))

    token = client.create_token(name, name="phone")
    assert [(each.id, each.token) for each in client.tokens(name)] == [(token.id, None)]
    own = connect(service.url, token.token)
    assert own.session().broadcaster == name
    alerts = own.alerts(name, timeout=PATIENCE)
    assert next(alerts).broadcaster == name
    client.revoke_token(name, token.id)
    with pytest.raises(ApiError, match="401"):
        next(alerts)

    with http_server((200, {})) as receiver:
        webhook = client.create_webhook(name, receiver.url)
        assert webhook.secret
        assert [each.id for each in client.webhooks(name)] == [webhook.id]
        assert client.test_webhook(name, webhook.id).ok
    assert [attempt.status for attempt in client.webhook_attempts(name, webhook.id)] == [200]
    client.delete_webhook(name, webhook.id)
    assert client.webhooks(name) == []

    service.stop()
    assert not client.healthy()
