import json
import re
import time

import pytest
from standardwebhooks import Webhook

from tests.live.engine.test_wrong_clock import AHEAD, SkewedService
from tests.support.api import AT_ONCE, Api, assert_problem, hook, path, receive, seconds
from tests.support.receiver import Receiver
from tests.support.servers import RedisServer, Service
from tests.support.waiting import eventually

LEASE = {"source": "crawler", "status": "live"}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two services on one Redis."""
    folder = tmp_path_factory.mktemp("notices")
    with RedisServer(folder) as redis:
        flags = ("--redis-url", redis.url, "--allow-private-webhooks")
        with (
            Service(folder / "a", *flags) as a,
            Service(folder / "b", *flags) as b,
            Api(a) as first,
            Api(b) as second,
        ):
            yield first, second


@pytest.fixture
def api(pair, name):
    yield pair[0]
    pair[0].delete(path(name))


def codes(api, name):
    return [notice["code"] for notice in api.state(name)["notices"]]


def change(frame):
    assert frame["type"] == "notice"
    return frame["code"], frame["state"]


def changes_sent(receiver, at="/"):
    return [change(json.loads(request.body)["data"]) for request in receiver.at(at)]


def gauge(api, code):
    start = f'redqueen_notices{{code="{code}"}} '
    return float(api.get("/metrics").text.partition(start)[2].split()[0])


def listed(api, name):
    return api.ok("GET", path(name, "webhooks"))["webhooks"][0]


def test_a_silent_feed_is_told_everywhere_once_across_workers_and_a_kill(pair, api, name, receiver):
    other = pair[1]
    api.create(name, {}, feed_timeout=0.3)
    asked = hook(api, name, receiver.url + "/asked", events=["notice"])
    hook(api, name, receiver.url + "/standard")
    hook(api, name, receiver.url + "/person", format="ntfy")
    with api.subscribe(name) as socket:
        assert receive(socket)["state"]["notices"] == []
        other.follow(name, {"f": [f"{name}-a"]})
        raised = receive(socket)
        assert change(raised) == ("feed_silent", "raised")
        (notice,) = other.state(name)["notices"]
        assert notice == {"code": "feed_silent", "since": raised["at"], "detail": raised["detail"]}
        assert gauge(api, "feed_silent") == gauge(other, "feed_silent") == 1
        eventually(lambda: len(receiver.received) == 2)
        other.service.kill()
        other.service.start()
        other.change(name, feed_timeout=time.time() - seconds(raised["at"]))
        assert other.state(name)["notices"] == [notice]
        other.story(name)
        assert change(receive(socket)) == ("feed_silent", "cleared")
        api.change(name, feed_timeout=None)
    assert (codes(api, name), gauge(api, "feed_silent")) == ([], 0)
    eventually(lambda: len(receiver.received) == 4)
    assert changes_sent(receiver, "/asked") == [("feed_silent", s) for s in ("raised", "cleared")]
    for request in receiver.at("/asked"):
        assert Webhook(asked["secret"]).verify(request.body, request.headers)["type"] == "notice"
    assert receiver.at("/standard") == []
    logged = [line for each in pair for line in each.service.output.splitlines() if name in line]
    assert sorted(line.split()[2] for line in logged) == ["INFO", "WARNING"]


def test_stories_keep_a_feed_from_counting_as_silent(api, name):
    api.create(name, feed_timeout=1.5)
    with api.subscribe(name) as socket:
        receive(socket)
        for _ in range(8):
            time.sleep(0.1)
            last_story_at = time.time()
            api.story(name)
        assert seconds(receive(socket)["at"]) >= last_story_at + 1.5
        api.ok("DELETE", path(name, "followers", "f"))
        assert change(receive(socket)) == ("feed_silent", "cleared")


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_a_lapsed_lease_raises_a_notice_until_it_is_renewed_or_dropped(api, name, method):
    api.create(name, {}, feed_timeout=0.2)
    with api.subscribe(name) as socket:
        receive(socket)
        leased_at = time.time()
        api.ok("PUT", path(name, "feed"), LEASE | {"ttl": 0.1})
        raised = receive(socket)
        assert change(raised) == ("feed_stale", "raised")
        assert seconds(raised["at"]) >= leased_at + 0.3
        api.ok(method, path(name, "feed"), LEASE)
        assert change(receive(socket)) == ("feed_stale", "cleared")


def test_deleting_a_broadcaster_takes_its_notices_off_the_gauge(api, name):
    api.create(name, feed_timeout=0.05)
    eventually(lambda: gauge(api, "feed_silent") == 1)
    api.ok("DELETE", path(name))
    assert gauge(api, "feed_silent") == 0


@pytest.mark.parametrize("timeout", [0, -1, "1", 1e99])
def test_a_bad_feed_timeout_is_named(api, name, timeout):
    assert_problem(api.put(path(name), json={"feed_timeout": timeout}), 422, "feed_timeout")


@pytest.mark.parametrize("events", [[], ["alerts"], "notice"])
def test_bad_events_are_named(api, name, receiver, events):
    api.create(name)
    body = {"url": receiver.url, "events": events}
    assert_problem(api.post(path(name, "webhooks"), json=body), 422, "events")


def test_notices_reach_a_webhook_in_order_after_its_outage(api, name, receiver):
    api.create(name, feed_timeout=600)
    hook(api, name, receiver.url, events=["notice"])
    receiver.status = 503
    api.change(name, feed_timeout=0.001)
    eventually(lambda: receiver.received)
    api.change(name, feed_timeout=600)
    receiver.status = 200
    eventually(lambda: ("feed_silent", "cleared") in changes_sent(receiver))
    assert [state for _, state in changes_sent(receiver)][-2:] == ["raised", "cleared"]


@pytest.mark.parametrize(
    ("kind", "status"),
    [("slack", 400), ("slack", 403), ("slack", 404), ("discord", 401), ("discord", 404)],
)
def test_an_answer_that_can_never_succeed_is_tried_once_an_alert(api, name, receiver, kind, status):
    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    hook(api, name, receiver.url + "/hush", format=kind)
    receiver.status, receiver.body = status, b"no such hook: /hush"
    api.story(name)
    (notice,) = eventually(lambda: api.state(name)["notices"])
    assert (notice["code"], f"HTTP {status}" in notice["detail"]) == ("webhook_failing", True)
    assert (listed(api, name)["failing"], listed(api, name)["disabled"]) == (
        notice["detail"],
        False,
    )
    receiver.status = 200
    api.story(name)
    eventually(lambda: not codes(api, name))
    if status == 404:
        time.sleep(1.3)  # by when a retry would have come
    assert len(receiver.received) == 2
    assert "hush" not in notice["detail"] + api.service.output


def test_a_410_disables_a_webhook_until_a_test_succeeds(api, name, receiver):
    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    test = path(name, "webhooks", hook(api, name, receiver.url)["id"], "test")
    with Receiver() as witness:
        hook(api, name, witness.url)
        receiver.status = 410
        api.story(name)
        eventually(lambda: listed(api, name)["disabled"])
        receiver.status = 500
        assert not api.ok("POST", test)["ok"]
        receiver.status = 200
        api.story(name)
        eventually(lambda: len(witness.received) == 2)
        time.sleep(0.2)
    assert (len(receiver.received), codes(api, name)) == (2, ["webhook_failing"])
    assert api.ok("POST", test)["ok"]
    assert (listed(api, name)["disabled"], codes(api, name)) == (False, [])
    api.story(name)
    eventually(lambda: len(receiver.received) == 4)


def test_a_webhook_that_fails_until_its_alert_ends_is_noticed(api, name, receiver):
    api.create(name, q=AT_ONCE, alert_ttl=1, min_gap=600)
    webhook = hook(api, name, receiver.url)
    receiver.status, receiver.headers = 503, {"retry-after": "3600"}
    with api.subscribe(name) as socket:
        receive(socket)
        api.story(name)
        alert, raised = receive(socket), receive(socket)
        assert change(raised) == ("webhook_failing", "raised")
        assert seconds(raised["at"]) >= seconds(alert["expires_at"])
        api.ok("DELETE", path(name, "webhooks", webhook["id"]))
        assert change(receive(socket)) == ("webhook_failing", "cleared")
    assert len(receiver.received) == 1


def test_each_failing_webhook_is_logged_under_the_one_notice(api, name, receiver):
    api.create(name)
    receiver.status = 410
    for _ in range(2):
        api.ok("POST", path(name, "webhooks", hook(api, name, receiver.url)["id"], "test"))
    logged = [line for line in api.service.output.splitlines() if name in line]
    assert (len(logged), codes(api, name)) == (2, ["webhook_failing"])


def test_what_was_put_off_by_a_clock_that_was_ahead_is_sent(tmp_path, receiver):
    with (
        SkewedService(tmp_path, "--allow-private-webhooks") as service,
        Api(service) as api,
        service.store_client() as store,
    ):
        api.create("b")
        webhook = path("b", "webhooks", hook(api, "b", receiver.url, events=["notice"])["id"])
        receiver.status, receiver.headers = 429, {"retry-after": "5"}
        store.set("skew", AHEAD)
        api.change("b", feed_timeout=60)
        eventually(lambda: api.ok("GET", webhook + "/attempts")["attempts"])
        receiver.status = 200
        store.delete("skew")
        eventually(lambda: ("feed_silent", "cleared") in changes_sent(receiver))


def test_retry_after_holds_back_every_message_to_that_webhook(api, name, receiver):
    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    attempts = path(name, "webhooks", hook(api, name, receiver.url)["id"], "attempts")
    receiver.status, receiver.headers, receiver.body = 429, {"retry-after": "2"}, b"slow down"
    api.story(name)
    (first,) = eventually(lambda: api.ok("GET", attempts)["attempts"])
    assert first["error"] == "HTTP 429: slow down"
    receiver.status = 200
    api.story(name)
    *later, _ = eventually(lambda: len(found := api.ok("GET", attempts)["attempts"]) == 3 and found)
    assert min(seconds(attempt["at"]) for attempt in later) >= seconds(first["at"]) + 2
    assert codes(api, name) == []


def test_discord_is_asked_to_wait_by_a_user_agent_of_its_form(api, name, receiver):
    api.create(name)
    webhook = hook(api, name, receiver.url + "/hook?thread_id=1&wait=false", format="discord")
    api.ok("POST", path(name, "webhooks", webhook["id"], "test"))
    (request,) = receiver.received
    assert request.path == "/hook?thread_id=1&wait=true"
    assert re.match(r"DiscordBot \(https://\S+, \d\S*\)", request.headers["user-agent"])
