"""What a publisher posts, when, and with which login."""

import json
import time

import pytest

from redqueen.bluesky.identifiers import event_id
from tests.live.delivery.drafts.samples import attachment, opened, sideways_photo
from tests.live.delivery.drafts.writer import quiet_now
from tests.support.api import NEVER, Api, assert_problem, path, seconds
from tests.support.pds import problem
from tests.support.receiver import Receiver
from tests.support.waiting import eventually


def test_an_alert_publishes_the_first_draft_and_the_post_counts_once(writer, api, pds):
    with Receiver() as receiver:
        hook = {"url": receiver.url, "events": ["published"]}
        api.ok("POST", writer.path("webhooks"), hook)
        writer.add("a", "b")
        assert writer.alert()["automatic"]
        draft = writer.once_it_is("published", "a")
        message = json.loads(eventually(lambda: receiver.received)[0].body)["data"]
    ((key, post),) = writer.account.records.items()
    assert draft["url"] == message["url"] == f"https://bsky.app/profile/{writer.id}/post/{key}"
    assert seconds(draft["published_at"]) == pytest.approx(seconds(post["createdAt"]), abs=2e-3)
    assert [alert["outcome"] for alert in writer.alerts()] == ["posted"]
    writer.change(q=NEVER)
    writer.story()
    api.events({"id": event_id(f"at://{writer.id}/app.bsky.feed.post/{key}"), "author": writer.id})
    assert (writer.state()["posts_today"], writer.state()["mean_rank"]) == (1, 1)
    assert writer.statuses() == [("a", "published"), ("b", "queued")]
    assert pds.calls.count("createSession") <= 1


def test_a_post_has_its_facets_and_its_card_or_its_images(writer, api, pds):
    friend = pds.account("friend.test")
    page = b"<title>News</title><meta property=og:image content=/photo>"
    pds.pages |= {"/news": (200, page, {"Content-Type": "text/html"})}
    pds.pages |= {"/photo": (200, sideways_photo())}
    text = f"🙂 @Friend.test @nobody.test #vote {pds.url}/news"
    writer.add("card", text=text)
    writer.add("images", text=text, images=[attachment(alt="A flag")])
    writer.add("dead link", text=f"{pds.url}/gone")
    for id_ in ("card", "images", "dead link"):
        writer.publish(id_)
    writer.once_it_is("published", "dead link")
    with_card, with_images, plain = writer.account.posts
    mention, *others = with_card["facets"]
    assert (mention["index"]["byteStart"], mention["features"][0]["did"]) == (5, friend.did)
    assert len(others) == 2
    assert with_card["embed"]["external"]["title"] == "News"
    (image,) = with_images["embed"]["images"]
    assert (image["alt"], image["aspectRatio"]) == ("A flag", {"width": 40, "height": 60})
    for blob in (image["image"], with_card["embed"]["external"]["thumb"]):
        assert not opened(writer.account.blobs[blob["ref"]["$link"]]).getexif()
    assert "embed" not in plain
    with api.service.store_client() as store:
        assert not store.keys(f"*image-*{writer.id}")


def test_a_card_that_is_refused_costs_only_the_card(writer, pds):
    pds.pages["/titled"] = 200, b"<title>News</title>", {"Content-Type": "text/html"}
    pds.once("putRecord", lambda serve: problem(400, "InvalidRequest"))
    writer.add("a", text=f"{pds.url}/titled")
    writer.story()
    writer.once_it_is("published", "a")
    assert "embed" not in writer.account.posts[0]


@pytest.mark.parametrize("on_alert", ["wait", "assume_posted"])
def test_a_refused_draft_fails_and_gives_way(writer, pds, on_alert):
    writer.change(on_alert=on_alert)
    pds.refuse_text = "bad"
    writer.add("bad", "good", "spare")
    writer.story()
    writer.once_it_is("published", "good")
    assert writer.statuses() == [("bad", "failed"), ("good", "published"), ("spare", "queued")]
    assert "not allowed" in writer.draft("bad")["detail"]
    assert "not allowed" in writer.notices()["publish_failed"]
    assert [alert["draft"]["id"] for alert in writer.alerts()] == ["good"]
    assert writer.state()["posts_today"] == 1
    pds.refuse_text = None
    writer.publish("bad")
    writer.once_it_is("published", "bad")
    assert writer.account.texts == ["good", "bad"]
    assert not writer.notices()


def test_an_alert_with_no_draft_says_so_and_takes_one_that_is_added(writer):
    assert writer.alert()["draft"] is None
    assert "queue_empty" in writer.notices()
    writer.add("a", not_before=time.time() + 0.3)
    writer.add("never", not_before=time.time() + 3600)
    draft = writer.once_it_is("published", "a")
    assert draft["published_at"] >= draft["not_before"]
    assert [(a["outcome"], a["draft"]["id"]) for a in writer.alerts()] == [("posted", "a")]
    assert not writer.notices()


def test_the_phone_hears_of_a_failure_a_post_and_an_empty_queue(writer, api, pds):
    pds.refuse_text = "bad"
    with Receiver() as phone:
        api.ok("POST", writer.path("webhooks"), {"url": phone.url, "format": "ntfy"})
        writer.add("bad", "good")
        writer.story()
        writer.once_it_is("published", "good")
        writer.story()
        titles = {b"A draft was not published", b"Published", b"No draft to publish"}
        eventually(lambda: titles <= {each.body.partition(b":")[0] for each in phone.received})


def test_automatic_posts_keep_the_publishers_gap_but_a_deadline_does_not(writer):
    writer.connect(min_gap=600)
    writer.add("a", "b", "c")
    writer.story()
    first = seconds(writer.once_it_is("published", "a")["published_at"])
    writer.story()
    state = writer.state()
    assert seconds(state["next_post_at"]) == pytest.approx(first + 600, abs=0.01)
    assert state["status"] == "min_gap"
    writer.change(quiet_hours=quiet_now())
    writer.edit("c", publish_by=time.time())
    writer.once_it_is("published", "c")
    assert writer.account.texts == ["a", "c"]


def test_a_person_can_publish_during_a_pause(writer):
    writer.change(paused=True)
    writer.add("a")
    writer.publish("a")
    writer.once_it_is("published", "a")


def test_a_login_is_tried_and_must_be_the_watched_accounts(by_hand, api, pds):
    def connect(account=by_hand.account, **more):
        return api.put(by_hand.path("publisher"), json=pds.login(account, **more))

    assert_problem(connect(app_password="wrong"), 422, "app password")
    assert_problem(connect(pds.account("other.test")), 422, "other.test", "watched")
    assert_problem(connect(identifier="nobody.test", service=None), 422, "nobody.test")
    assert_problem(connect(service="ftp://127.0.0.1"), 422, "address")
    pds.once("createSession", lambda serve: problem(429, "RateLimitExceeded"))
    assert_problem(connect(), 429, "rationed")
    pds.once("createSession", lambda serve: (200, b"<html>"))
    assert_problem(connect(), 502, "not Bluesky's")
    assert_problem(api.get(by_hand.path("publisher")), 404, "publisher")
    found = connect(identifier=f" @{by_hand.account.handle.upper()}", service=None)
    assert (found.json()["service"], found.json()["status"]) == (pds.url, "ready")
    api.ok("DELETE", by_hand.path("publisher"))
    assert by_hand.state()["drafts"]["publisher"] is None


def test_a_session_is_refreshed_and_kept_and_no_secret_shows(writer, api, pds):
    writer.add("a", "b", "c")
    writer.account.expire_session()
    for id_ in "ab":
        writer.story()
        writer.once_it_is("published", id_)
    assert (pds.calls.count("createSession"), pds.calls.count("refreshSession")) == (1, 1)
    writer.account.expire_session()
    writer.account.refresh_tokens.clear()
    writer.story()
    writer.once_it_is("published", "c")
    assert pds.calls.count("createSession") == 2
    stored = b"".join(file.read_bytes() for file in api.service.data_dir.rglob("*.aof"))
    seen = stored + json.dumps([writer.publisher(), writer.state(), api.service.output]).encode()
    assert writer.account.handle.encode() in stored
    for secret in (writer.account.password, "access-token", "refresh-token"):
        assert secret.encode() not in seen


def test_a_revoked_password_leaves_the_queue_whole(writer, api, pds):
    writer.add("a", "b")
    writer.account.revoke()
    alert = writer.alert()
    assert "Connect the account again" in eventually(writer.notices)["publish_failed"]
    assert writer.publisher()["status"] == "needs_login"
    api.ok("POST", writer.path("alerts", alert["id"], "skip"))
    assert "Connect the account" in eventually(lambda: writer.state()["open_alert"])["trouble"]
    assert writer.statuses() == [("a", "queued"), ("b", "queued")]
    assert pds.calls.count("createSession") == 2
    writer.connect()
    writer.once_it_is("published", "a")
    assert (writer.account.texts, writer.notices()) == (["a"], {})


def test_a_deactivated_account_fails_no_draft(writer):
    writer.add("a")
    writer.account.active = False
    writer.story()
    assert "deactivated" in eventually(writer.notices)["publish_failed"]
    assert (writer.statuses(), writer.publisher()["status"]) == ([("a", "queued")], "failing")
    writer.account.active = True
    writer.publish("a")
    writer.once_it_is("published", "a")
    assert writer.publisher()["status"] == "ready"


def test_a_private_server_needs_the_flag(service, pds, name):
    with Api(service) as api:
        api.create(name)
        login = pds.login(pds.account(f"{name}.test"))
        assert_problem(
            api.put(path(name, "publisher"), json=login), 422, "--allow-private-webhooks"
        )
    assert not pds.calls
