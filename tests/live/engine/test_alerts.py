import contextlib
import json
import socket as sockets
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from websockets.exceptions import ConnectionClosed, InvalidStatus

from redqueen.store import records
from redqueen.store.alerts import ALERTS_KEPT
from tests.support.api import AT_ONCE, assert_problem, path, receive, seconds
from tests.support.waiting import eventually


def fire(api, name, count=1):
    """Make alerts for a broadcaster that assumes each one posted. Returns all of its alert ids."""
    for _ in range(count):
        api.story(name)
        eventually(lambda: api.state(name)["mean_rank"] == 0)
    return [alert["id"] for alert in api.alerts(name)]


def test_an_alert_waits_for_the_post(api, name):
    api.create(name, q=0.01)
    with api.subscribe(name) as socket:
        hello = receive(socket)
        assert (hello["type"], hello["state"]["status"]) == ("hello", "on_top")
        api.story(name, 12)
        alert = receive(socket)
    assert (alert["type"], alert["broadcaster"], alert["mean_rank"]) == ("post_now", name, 12)
    assert alert["due_at"] <= alert["fired_at"]
    assert seconds(alert["expires_at"]) - seconds(alert["fired_at"]) == pytest.approx(3600)
    assert "12.0 places" in alert["reason"]
    assert (alert["out_of_top_10"], alert["sampled"]) == (1, None)

    api.story(name, 1000)
    state = api.state(name)
    assert (state["open_alert"], state["next_post_at"], state["mean_rank"]) == (alert, None, 1012)
    assert api.posted(name)["open_alert"] is None
    assert [each["outcome"] for each in api.alerts(name)] == ["posted"]
    assert_problem(api.post(path(name, "alerts", alert["id"], "skip")), 409, "posted")


def test_an_assumed_alert_is_the_post(api, name):
    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    fire(api, name)
    (alert,), state = api.alerts(name), api.state(name)
    assert (alert["outcome"], state["last_post_at"]) == ("posted", alert["fired_at"])
    assert api.posted(name)["posts_today"] == 1  # the same post, now reported


def test_a_skipped_or_expired_alert_is_followed_by_a_fresh_draw(api, name):
    api.create(name, q=AT_ONCE, alert_ttl=600)
    with api.subscribe(name) as socket:
        receive(socket)
        api.story(name)
        first = receive(socket)
        api.change(name, alert_ttl=0.2)
        for _ in range(2):
            assert api.ok("POST", path(name, "alerts", first["id"], "skip"))["outcome"] == "skipped"
        second, third = receive(socket), receive(socket)
    api.change(name, paused=True)
    assert third["fired_at"] >= second["expires_at"]
    assert [alert["outcome"] for alert in api.alerts(name)[:2]] == ["skipped", "expired"]
    assert_problem(api.post(path(name, "alerts", "unknown", "skip")), 404, "alert")


def test_old_news_of_a_post_does_not_answer_an_alert(api, name):
    api.create(name, q=AT_ONCE)
    api.posted(name)
    api.story(name)
    alert = eventually(lambda: api.state(name)["open_alert"])
    assert api.posted(name, at=time.time() - 3600)["open_alert"] == alert


def test_a_pause_keeps_ranks_and_holds_alerts(api, name):
    api.create(name, q=AT_ONCE, paused=True)
    api.story(name, 3)
    state = api.state(name)
    assert (state["mean_rank"], state["next_post_at"], state["status"]) == (3, None, "paused")
    resumed = api.change(name, paused=False)["as_of"]
    (alert,) = eventually(lambda: api.alerts(name))
    assert alert["due_at"] >= resumed


def test_a_subscriber_resumes_with_no_miss_and_no_repeat(api, name):
    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    with api.subscribe(name) as socket:
        cursor = receive(socket)["cursor"]
    ids = fire(api, name, 7)
    for after, expected in [(cursor, ids), (ids[3], ids[4:]), (None, [])]:
        with api.subscribe(name, after) as socket:
            assert receive(socket)["cursor"] == (after or api.alerts(name)[-1]["id"])
            ids.append(fire(api, name)[-1])
            wanted = ids[ids.index(expected[0]) :] if expected else ids[-1:]
            assert [receive(socket)["id"] for _ in wanted] == wanted


def test_an_open_alert_follows_the_hello(api, name):
    api.create(name, q=AT_ONCE)
    api.story(name)
    alert = eventually(lambda: api.state(name)["open_alert"])
    with api.subscribe(name) as socket:
        assert [receive(socket)["type"], receive(socket)] == ["hello", alert]


def test_alerts_are_paged_either_way(api, name):
    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    ids = fire(api, name, 5)
    for order, expected in [("oldest", ids), ("newest", ids[::-1])]:
        listed, cursor = [], ""
        while cursor is not None:
            page = api.ok("GET", path(name, "alerts"), limit=2, cursor=cursor, order=order)
            listed, cursor = listed + [a["id"] for a in page["alerts"]], page["next_cursor"]
        assert listed == expected


def test_deleting_closes_sockets_and_a_namesake_reports_a_gap(api, name):
    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    (old,) = fire(api, name)
    with api.subscribe(name) as socket:
        receive(socket)
        api.ok("DELETE", path(name))
        with pytest.raises(ConnectionClosed) as closed:
            receive(socket)
    assert closed.value.rcvd.code == 4404
    with pytest.raises(InvalidStatus, match="404"):
        api.subscribe(name).close()

    api.create(name, q=AT_ONCE, on_alert="assume_posted")
    (new,) = fire(api, name)
    with api.subscribe(name, old) as socket:
        frames = [receive(socket) for _ in range(3)]
    assert [frame["type"] for frame in frames] == ["hello", "gap", "post_now"]
    assert frames[2]["id"] == new != old


def pretend_many_alerts(api, name, count):
    """Fill the store as `count` alerts would, which is quicker than firing them."""
    with api.service.store_client() as store:
        (head,), (alerts,) = store.keys(f"*:head:{name}"), store.keys(f"*:alerts:{name}")
        state, stored = records.decode_state(store.hget(head, "state")), {}
        for state.last_alert.number in range(max(count - ALERTS_KEPT, 0) + 1, count + 1):
            stored[state.last_alert.number] = records.encode(state.last_alert)
        store.delete(alerts)
        store.hset(alerts, mapping=stored)
        store.hset(head, "state", records.encode(state))


def test_alerts_are_bounded_and_the_loss_is_reported(embedded, name):
    embedded.create(name, q=AT_ONCE, on_alert="assume_posted")
    (first,) = fire(embedded, name)
    pretend_many_alerts(embedded, name, ALERTS_KEPT + 5)
    ids = fire(embedded, name)
    with embedded.service.store_client() as store:
        assert store.hlen(*store.keys(f"*:alerts:{name}")) == len(ids) == ALERTS_KEPT
    with embedded.subscribe(name, first) as socket:
        assert [receive(socket)["type"] for _ in range(2)] == ["hello", "gap"]
        assert [receive(socket)["id"] for _ in ids] == ids


def test_a_stalled_subscriber_is_dropped_and_holds_nobody_up(start_api):
    api, name = start_api(), "😀" * 256  # long frames fill the buffers sooner
    api.ok("PUT", path(name), {"q": AT_ONCE, "on_alert": "assume_posted"})
    api.follow(name, {"f": ["a"]})
    api.events({"author": "a"})
    (first,) = eventually(lambda: api.alerts(name))
    pretend_many_alerts(api, name, ALERTS_KEPT)

    def open_sockets():
        return float(api.get("/metrics").text.split("\nredqueen_sockets ")[1].split()[0])

    narrow = sockets.socket()
    narrow.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", api.service.port))
    with api.subscribe(name, first["id"], sock=narrow, max_queue=1, ping_interval=None) as stalled:
        with api.subscribe(name) as other:
            receive(other)
            api.events({"author": "a"})
            last = receive(other)["id"]
            assert open_sockets() == 2
        eventually(lambda: "too slowly" in api.service.output)
        got = []
        with pytest.raises(ConnectionClosed) as closed:
            got.extend(json.loads(frame).get("id") for frame in iter(stalled.recv, None))
    assert closed.value.rcvd.code == 1013
    with api.subscribe(name, got[-1]) as resumed:
        while got[-1] != last:
            got += filter(None, [receive(resumed).get("id")])
    assert got[1:] == [alert["id"] for alert in api.alerts(name)]


def test_heartbeats_come_only_when_asked_for(embedded, name):
    embedded.create(name)
    with embedded.socket(path(name, "alerts") + "?heartbeat=1") as socket:
        assert [receive(socket)["type"] for _ in range(2)] == ["hello", "heartbeat"]


def test_nothing_a_subscriber_sends_breaks_the_alert_socket(embedded, name):
    embedded.create(name, q=AT_ONCE, on_alert="assume_posted")
    fire(embedded, name)

    @settings(max_examples=25)
    @given(
        st.binary(min_size=1).map(lambda raw: "".join(f"%{b:02X}" for b in raw)),
        st.text() | st.binary(),
    )
    def check(after, frame):
        with embedded.subscribe(name, after) as socket:
            socket.send(frame)
            assert [receive(socket)["type"] for _ in range(2)] == ["hello", "gap"]
            assert fire(embedded, name)[-1] == receive(socket)["id"]

    check()


def test_a_large_audience_is_sampled_for_the_reason(api, name):
    api.create(name, {f"f{n}": [f"{name}-a"] * (n % 2) for n in range(1000)}, q=AT_ONCE)
    api.story(name, 10)
    (alert,) = eventually(lambda: api.alerts(name))
    assert (alert["mean_rank"], alert["sampled"]) == (5, 100)
    assert 0.2 < alert["out_of_top_10"] < 0.8  # six standard deviations
    assert "sample of 100" in alert["reason"]


def test_no_alert_goes_out_while_the_feed_is_behind(api, name):
    api.create(name, q=AT_ONCE)

    def lease(status, ttl=600):
        return api.ok("PUT", path(name, "feed"), {"source": "s", "status": status, "ttl": ttl})

    lease("live", ttl=0.01)
    eventually(lambda: api.state(name)["feed"]["status"] == "stale")
    api.story(name)
    assert (api.state(name)["status"], api.state(name)["next_post_at"]) == ("feed_stale", None)
    assert lease("catching_up")["status"] == "feed_catching_up"
    assert api.alerts(name) == []
    assert lease("live")["open_alert"]
    api.ok("DELETE", path(name, "feed"))
    assert api.state(name)["feed"] is None


def test_a_replayed_alert_shows_its_present_outcome(api, name):
    api.create(name, q=AT_ONCE)
    with api.subscribe(name) as watching:
        cursor = receive(watching)["cursor"]
        for _ in range(3):
            api.story(name)
            alert = receive(watching)
            api.posted(name)
            with api.subscribe(name, cursor) as late:
                assert [receive(late), receive(late)][1]["outcome"] == "posted"
            cursor = alert["id"]


def test_timers_that_fall_due_together_all_fire_with_their_own_reason(embedded, name):
    ids = [f"{name}-{n}" for n in range(120)]
    for number, id_ in enumerate(ids):
        followers = {"sunk": [name]} | {f"top-{k}": [] for k in range(number % 4)}
        embedded.create(id_, followers, policy="steady", q=10.0**2)
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(embedded.subscribe(id_)) for id_ in ids]
        embedded.events(*[{"author": name}] * 10)
        for number, socket in enumerate(sockets):
            receive(socket)
            assert receive(socket)["out_of_top_10"] == 1 / (1 + number % 4)
