import json
from itertools import islice

import pytest

from redqueen_client import ApiError, NotFound, Receipt, Unavailable
from tests.client.scripted import alert, hello, notice, socket_server

RESTART = 1012
PATH = "/v1/broadcasters/b/alerts"


def ids(stream, count):
    found = [item.id for item in islice(stream, count)]
    stream.close()
    return found


def test_it_resumes_after_the_last_alert(connect):
    with socket_server(
        [hello("0"), alert("1"), {"type": "from_the_future"}, alert("2"), RESTART],
        503,
        429,
        [hello("2"), alert("3")],
    ) as server:
        assert ids(connect(server.url, retries=0).alerts("b"), 3) == ["1", "2", "3"]
    assert server.seen == [PATH] + [PATH + "?after=2"] * 3


@pytest.mark.parametrize("after", [None, ""])
def test_it_resumes_from_the_hello_when_no_alert_came(connect, after):
    with socket_server([hello("7"), RESTART], [hello("7", alert("9")), alert("8")]) as server:
        assert ids(connect(server.url).alerts("b", after=after), 1) == ["8"]
    assert server.seen[1] == PATH + "?after=7"


@pytest.mark.parametrize("repeated", [[], [alert("1")]])
def test_an_open_alert_comes_once_wherever_the_connection_breaks(connect, repeated):
    with socket_server(
        [hello("1", alert("1")), *repeated, RESTART], [hello("1", alert("1")), alert("2")]
    ) as server:
        assert ids(connect(server.url).alerts("b"), 2) == ["1", "2"]
    assert server.seen[1] == PATH + "?after=1"


def test_a_gap_is_told_once(connect):
    gaps, gap = [], {"type": "gap", "detail": "too old", "cursor": "5"}
    with socket_server([hello("1"), gap, RESTART], [hello("5"), alert("6")]) as server:
        assert ids(connect(server.url).alerts("b", after="1", on_gap=gaps.append), 1) == ["6"]
    assert [gap.detail for gap in gaps] == ["too old"]
    assert server.seen == [PATH + "?after=1", PATH + "?after=5"]


def test_an_id_that_a_restored_store_gives_out_again_is_a_new_alert(connect):
    gap = {"type": "gap", "cursor": "6"}
    with socket_server(
        [hello("6"), alert("7"), RESTART], [hello("6"), gap, alert("7"), alert("8")]
    ) as server:
        assert ids(connect(server.url).alerts("b"), 2) == ["7", "7"]


def test_each_change_of_a_notice_is_told_once_across_connections(connect):
    told = []
    with socket_server(
        [hello("0", notices=["a"]), notice("a"), notice("b"), notice("c"), RESTART],
        [
            hello("0", notices=["b", "c", "d"]),
            notice("a", "cleared"),
            notice("c", "cleared"),
            alert("1"),
        ],
    ) as server:
        ids(connect(server.url).alerts("b", on_notice=told.append), 1)
    changes = [("+" if each.state == "raised" else "-") + each.code for each in told]
    assert changes == ["+a", "+b", "+c", "-a", "+d", "-c"]
    assert server.seen[1] == PATH + "?after=0"


def test_a_notice_is_logged_when_nobody_asked(connect, caplog):
    with socket_server([hello("0"), notice("feed_silent"), alert("1")]) as server:
        ids(connect(server.url).alerts("b"), 1)
    assert "feed_silent raised" in caplog.text


def test_what_a_proxy_answers_during_a_restart_is_not_final(connect):
    pages = [(status, "<html>") for status in (404, 403, 200)]
    with socket_server([hello("0"), RESTART], *pages, [hello("0"), alert("1")]) as server:
        assert ids(connect(server.url).alerts("b"), 1) == ["1"]


def test_a_gap_is_logged_when_nobody_asked(connect, caplog):
    with socket_server([hello("1"), {"type": "gap"}, alert("6")]) as server:
        ids(connect(server.url).alerts("b", after="1"), 1)
    assert "Alerts were missed" in caplog.text


@pytest.mark.parametrize(
    ("script", "status"), [([4401], 401), ([hello("0"), 4403], 403), (401, 401), (404, 404)]
)
def test_a_final_refusal_is_not_retried(connect, script, status):
    with socket_server(script) as server, pytest.raises(ApiError) as caught:
        next(connect(server.url).alerts("b"))
    assert caught.value.status == status
    assert isinstance(caught.value, NotFound) == (status == 404)
    assert len(server.seen) == 1


def test_a_first_connection_that_never_works_raises(connect):
    with socket_server() as server, pytest.raises(Unavailable, match="not now"):
        next(connect(server.url, retries=2).alerts("b"))
    assert len(server.seen) == 3


def test_a_service_that_was_never_reached_is_not_taken_for_a_quiet_one(connect):
    with socket_server() as server, pytest.raises(Unavailable, match="not now"):
        next(connect(server.url).alerts("b", timeout=0))


@pytest.mark.parametrize("ending", [[], [RESTART]])
def test_the_timeout_holds_connected_or_not(connect, ending):
    with socket_server([hello("0"), *ending]) as server, pytest.raises(TimeoutError):
        next(connect(server.url).alerts("b", timeout=0.1))


def test_a_callbacks_error_is_not_taken_for_the_connections(connect):
    def fail(state):
        raise OSError("disk full")

    with socket_server([hello("0")]) as server, pytest.raises(OSError, match="disk full"):
        next(connect(server.url).alerts("b", on_connect=fail))


def test_an_unanswered_frame_is_resent_under_the_same_id(connect):
    frames = []

    def read(connection):
        frames.append(json.loads(connection.recv()))

    ack = {"type": "ack", "accepted": 1, "duplicates": 0, "ignored": 0}
    with socket_server([read, RESTART], [read, ack, read, ack]) as server:
        receipts = list(connect(server.url).stream_events([{"author": "a"}, [{"author": "b"}]]))
    assert receipts == [Receipt(accepted=1)] * 2
    assert frames[0] == frames[1]
    assert frames[2][0]["id"] != frames[0][0]["id"]
