"""A draft becomes one post, or fails and is not on the network."""

import contextlib
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.live.delivery.drafts.samples import attachment
from tests.live.delivery.drafts.writer import Writer, quiet_now
from tests.support.api import Api, assert_problem, seconds
from tests.support.pds import DROP, problem
from tests.support.servers import REDQUEEN, Service
from tests.support.waiting import eventually

MISHAPS = {
    "reply lost": lambda account, serve: serve() and DROP,
    "request lost": lambda account, serve: DROP,
    "error after the write": lambda account, serve: serve() and problem(502, "UpstreamFailure"),
    "error before the write": lambda account, serve: problem(500, "InternalServerError"),
    "reply is no JSON": lambda account, serve: serve() and (200, b"<html>"),
    "another write came first": lambda account, serve: account.like_something() or serve(),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_mishap_makes_one_post(writer, pds, mishap):
    pds.once("putRecord", lambda serve: MISHAPS[mishap](writer.account, serve))
    writer.add("a", "b")
    writer.story()
    writer.once_it_is("published", "a")
    assert (writer.account.texts, writer.state()["posts_today"]) == (["a"], 1)
    assert not writer.notices()


def test_a_write_that_lands_after_its_retry_neither_doubles_nor_revives(writer, pds):
    held = []
    pds.once("putRecord", lambda serve: held.append(serve) or DROP)
    writer.add("a")
    writer.story()
    writer.once_it_is("published", "a")
    assert held[0]()[1]["error"] == "InvalidSwap"
    writer.account.delete(*writer.account.created)
    assert held[0]()[1]["error"] == "InvalidSwap"


def test_a_deleted_post_waits_for_a_person(writer, pds):
    def delete_unheard(serve):
        serve()
        writer.account.delete(*writer.account.created)
        return DROP

    pds.once("putRecord", delete_unheard)
    writer.add("a")
    writer.story()
    assert "deleted" in writer.once_it_is("failed", "a")["detail"]
    assert writer.account.texts == []
    assert "publish_failed" in writer.notices()
    writer.publish("a")
    writer.once_it_is("published", "a")
    assert writer.account.texts == ["a"]


def test_a_server_without_the_optional_calls_will_do(writer, pds):
    absent = ("getLatestCommit", "resolveHandle")
    pds.intercept = lambda method, serve: (404, b"") if method in absent else serve()
    pds.once("putRecord", lambda serve: serve() and DROP)
    writer.add("hi @friend.test")
    writer.story()
    writer.once_it_is("published", "hi @friend.test")
    assert len(writer.account.created) == 1


def test_a_rate_limit_is_waited_out_and_the_post_is_dated_then(writer, pds):
    pds.once("putRecord", lambda serve: problem(429, "RateLimitExceeded", Retry_After=1))
    writer.add("a")
    fired_at = seconds(writer.alert()["fired_at"])
    writer.once_it_is("published", "a")
    assert seconds(writer.account.posts[0]["createdAt"]) >= fired_at + 1
    assert pds.calls.count("putRecord") == 2


def test_many_clicks_make_one_post_and_it_cannot_be_changed_meanwhile(writer, api, pds):
    go_on = threading.Event()
    pds.once("putRecord", lambda serve: go_on.wait(30) and serve())
    writer.add("a", "b")
    with ThreadPoolExecutor(6) as clicks:
        assert {draft["status"] for draft in clicks.map(writer.publish, "aaaaaa")} == {"publishing"}
    for method in ("PATCH", "DELETE"):
        assert_problem(api.request(method, writer.path("drafts", "a")), 409, "being published")
    writer.story()
    assert (writer.state()["status"], writer.alerts()) == ("publishing", [])
    go_on.set()
    writer.once_it_is("published", "a")
    assert writer.publish("a")["status"] == "published"
    assert writer.account.texts.count("a") == 1


def begin_in_an_outage(writer, pds):
    """Returns the open alert, and the function that ends the outage."""
    usual = pds.intercept
    pds.intercept = lambda method, serve: problem(503, "Unavailable")
    writer.add("a")
    alert = writer.alert()
    eventually(lambda: writer.draft("a")["detail"])
    return alert, lambda: setattr(pds, "intercept", usual)


@pytest.mark.parametrize("hold", ["paused", "quiet_hours"])
def test_a_late_retry_waits_for_a_hold_and_outlives_its_alert(writer, pds, hold):
    writer.change(alert_ttl=0.1, min_gap=3600)
    _, recover = begin_in_an_outage(writer, pds)
    writer.change(**{hold: hold == "paused" or quiet_now()})
    recover()
    assert "waits" in writer.once_it_is("queued", "a")["detail"]
    assert writer.account.texts == []
    lifted_at = time.time()
    writer.change(**{hold: None})
    writer.once_it_is("published", "a")
    assert seconds(writer.account.posts[0]["createdAt"]) >= lifted_at


def test_a_post_by_hand_during_an_outage_leaves_the_draft_queued(writer, api, pds):
    _, recover = begin_in_an_outage(writer, pds)
    api.posted(writer.id)
    recover()
    writer.once_it_is("queued", "a")
    assert writer.account.texts == []


def test_publishing_one_draft_does_not_lose_the_one_that_an_alert_offers(by_hand):
    by_hand.add("offered", "clicked")
    by_hand.alert()
    by_hand.connect()
    by_hand.publish("clicked")
    by_hand.once_it_is("published", "clicked")
    assert by_hand.statuses() == [("offered", "queued"), ("clicked", "published")]
    assert [(a["outcome"], a["draft"]["id"]) for a in by_hand.alerts()] == [("posted", "clicked")]


def test_after_a_disconnection_no_alert_offers_a_draft_that_may_be_out(writer, api, pds):
    pds.once("putRecord", lambda serve: writer.account.revoke() or DROP)
    writer.add("in doubt", "unsent")
    writer.story()
    eventually(lambda: writer.publisher()["status"] == "needs_login")
    api.ok("DELETE", writer.path("publisher"))
    assert writer.statuses() == [("in doubt", "failed"), ("unsent", "queued")]
    assert "whether it is out" in writer.draft("in doubt")["detail"]


def test_a_kill_and_a_restore_repeat_nothing(start_service, pds, name, tmp_path):
    service = start_service("--allow-private-webhooks")
    with Api(service) as api:
        writer = Writer(api, pds, name)
        writer.connect()
        writer.add("deleted", "kept")
        writer.add("unsent", images=[attachment()])
        backup = tmp_path / "backup.rdb"
        subprocess.run([*REDQUEEN, "backup", backup, "--data-dir", service.data_dir], check=True)
        writer.story()
        writer.once_it_is("published", "deleted")
        pds.once("putRecord", lambda serve: (serve(), service.kill(), DROP)[-1])
        writer.add("spare")
        with contextlib.suppress(httpx.TransportError):
            writer.story()
        eventually(lambda: service.process.poll() is not None)
        service.start()
        writer.once_it_is("published", "kept")
        assert (writer.account.texts, writer.state()["posts_today"]) == (["deleted", "kept"], 2)
        service.stop()
    writer.account.delete(writer.account.created[0])

    restored = Service(tmp_path / "restored", "--allow-private-webhooks")
    restored.data_dir.mkdir()
    shutil.copy(backup, restored.data_dir / "dump.rdb")
    with restored, Api(restored) as writer.api:
        assert writer.publisher()["status"] == "needs_login"
        writer.story()
        assert "secret key" in eventually(writer.notices)["publish_failed"]
        assert {status for _, status in writer.statuses()} == {"queued"}
        writer.connect()
        writer.once_it_is("published", "unsent")
        assert [status for _, status in writer.statuses()] == ["failed", "published", "published"]
    assert writer.account.texts == ["kept", "unsent"]
    assert writer.account.posts[1]["embed"]["images"]
