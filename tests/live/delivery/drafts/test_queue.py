"""The queue as people edit it, and alerts that carry its drafts to someone who posts by hand."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
import regex
from hypothesis import given
from hypothesis import strategies as st

from redqueen.live.delivery.drafts import edits, queue
from tests.live.delivery.drafts.samples import attachment, opened
from tests.live.delivery.drafts.writer import TOKEN
from tests.support.api import NEVER, Api, assert_problem, seconds
from tests.support.waiting import eventually

FAMILY = "👨‍👩‍👧‍👦"


def test_drafts_are_added_once_moved_edited_and_removed(by_hand, api):
    by_hand.add("a", "b/?", "c", "d")
    again = api.post(by_hand.path("drafts"), json={"id": "a", "text": "other"})
    assert (again.status_code, again.json()["text"]) == (200, "a")
    assert by_hand.edit("d", position=0)["position"] == 0
    assert by_hand.edit("a", position=99, text="<b>new</b>")["text"] == "<b>new</b>"
    api.ok("DELETE", by_hand.path("drafts", "c"))
    assert [id_ for id_, _ in by_hand.statuses()] == ["d", "b/?", "a"]
    assert [id_ for id_, _ in by_hand.statuses(order="newest", limit=2)] == ["a", "b/?"]
    assert by_hand.statuses(status="failed") == []
    assert by_hand.state()["drafts"]["queued"] == 3
    assert_problem(api.get(by_hand.path("drafts", "c")), 404, "'c'")
    assert_problem(api.post(by_hand.path("drafts", "a", "publish")), 409, "publisher")


def test_paging_survives_the_removal_of_what_was_listed(by_hand, api):
    by_hand.add(*"abcde")
    seen, query = [], {"limit": 2}
    while True:
        page = api.ok("GET", by_hand.path("drafts"), **query)
        seen += [draft["id"] for draft in page["drafts"]]
        for draft in page["drafts"]:
            api.ok("DELETE", by_hand.path("drafts", draft["id"]))
        if not page["next_cursor"]:
            break
        query["cursor"] = page["next_cursor"]
    assert seen == list("abcde")
    assert_problem(api.get(by_hand.path("drafts"), params={"cursor": "PmE"}), 422, "cursor")


def test_bad_drafts_are_refused_when_they_are_queued(writer, api):
    for fields, words in [
        ({"text": "x" * 301}, ["text", "301", "300"]),
        ({"text": FAMILY * 121}, ["text", "3,025 bytes"]),
        ({"text": " \n"}, ["text"]),
        ({"text": None}, ["text"]),
        ({"images": [attachment()] * 5}, ["images", "4"]),
        ({"images": [attachment(), attachment(b"text")]}, ["images[1].data", "JPEG"]),
        ({"images": [{"data": "%%%"}]}, ["images[0].data", "base64"]),
        ({"not_before": 2e9, "publish_by": 1.9e9}, ["publish_by"]),
        ({"not_before": "2030-01-01T10:00"}, ["not_before", "offset"]),
    ]:
        assert_problem(api.post(writer.path("drafts"), json={"text": "a"} | fields), 422, *words)
    half_an_emoji = api.post(writer.path("drafts"), content=rb'{"text": "\ud83d"}')
    assert half_an_emoji.status_code == 422
    assert writer.statuses() == []
    with api.service.store_client() as store:
        assert not store.keys(f"*image-*{writer.id}")
    writer.add("fits", text="🇩🇪" * 300)
    too_long = api.patch(writer.path("drafts", "fits"), json={"text": "x" * 301})
    assert_problem(too_long, 422, "text")


def test_connecting_flags_what_does_not_fit_and_an_edit_mends_it(by_hand):
    by_hand.add("long", text="x" * 500)
    by_hand.add("short")
    assert by_hand.connect()["unfit"] == ["long"]
    assert by_hand.statuses() == [("long", "failed"), ("short", "queued")]
    assert "500" in by_hand.draft("long")["detail"]
    assert "publish_failed" in by_hand.notices()
    assert by_hand.edit("long", text="x")["position"] == 0
    assert not by_hand.notices()


def test_images_can_be_seen_kept_and_replaced_and_leave_no_trace(by_hand, api):
    def stored():
        with api.service.store_client() as store:
            return [store.ttl(key) for key in store.keys(f"*image-*{by_hand.id}")]

    by_hand.connect()
    by_hand.add("a", text="", images=[attachment(alt="one"), attachment(alt="two")])
    image = api.get(by_hand.path("drafts", "a", "images", "1"), params={"thumbnail": True})
    assert opened(image.content).size == (40, 60)
    images = by_hand.edit("a", images=[attachment(), {"keep": 1}])["images"]
    assert [image["alt"] for image in images] == ["", "two"]
    assert by_hand.edit("a", text="now with words")["images"] == images
    assert stored() == [-1, -1]
    assert_problem(api.get(by_hand.path("drafts", "a", "images", "2")), 404, "image 2")
    api.ok("DELETE", by_hand.path())
    with api.service.store_client() as store:
        assert store.keys(f"*{by_hand.id}*") == []


def test_an_alert_carries_the_first_ready_draft_until_a_post_answers(by_hand, api):
    by_hand.add("later", not_before=time.time() + 3600)
    by_hand.add("a", "b")
    first = by_hand.alert()
    assert (first["draft"], first["automatic"]) == ({"id": "a", "text": "a"}, False)
    api.ok("POST", by_hand.path("alerts", first["id"], "skip"))
    assert eventually(lambda: by_hand.state()["open_alert"])["draft"]["id"] == "a"
    by_hand.edit("a", text="better")
    assert by_hand.state()["open_alert"]["draft"]["text"] == "better"
    api.events({"author": by_hand.id})
    assert by_hand.statuses() == [("later", "queued"), ("a", "published"), ("b", "queued")]
    api.posted(by_hand.id, id="with no alert")
    assert by_hand.statuses(status="published") == [("a", "published")]
    by_hand.change(on_alert="assume_posted")
    assert by_hand.alert()["draft"]["id"] == "b"
    assert by_hand.draft("b")["status"] == "published"
    assert by_hand.alert()["draft"] is None
    assert not by_hand.notices()
    assert_problem(api.patch(by_hand.path("drafts", "a"), json={"text": "x"}), 409, "published")


def test_a_deadline_fires_once_whatever_the_limits_but_not_in_a_pause(by_hand, api):
    by_hand.change(q=NEVER, min_gap=3600, paused=True)
    api.posted(by_hand.id)
    by_hand.add("first")
    by_hand.add("urgent", publish_by=time.time())
    assert by_hand.alerts() == []
    by_hand.change(paused=False)
    (alert,) = eventually(by_hand.alerts)
    assert (alert["draft"]["id"], alert["deadline"]) == ("urgent", True)
    api.ok("POST", by_hand.path("alerts", alert["id"], "skip"))
    assert by_hand.statuses() == [("urgent", "queued"), ("first", "queued")]
    deadline = time.time() + 0.3
    by_hand.edit("first", publish_by=deadline)
    (alert,) = eventually(lambda: by_hand.alerts()[1:])
    assert alert["draft"]["id"] == "first"
    assert seconds(alert["due_at"]) == pytest.approx(deadline, abs=1e-3)


def test_a_deadline_replaces_an_open_alert_unless_that_has_its_draft(by_hand):
    by_hand.add("a", "b")
    first = by_hand.alert()
    by_hand.edit("a", publish_by=time.time())
    by_hand.edit("b", publish_by=time.time())
    old, new = eventually(lambda: len(alerts := by_hand.alerts()) > 1 and alerts)
    assert (old["outcome"], new["outcome"], new["draft"]["id"]) == ("expired", "open", "b")
    assert seconds(new["fired_at"]) - seconds(first["fired_at"]) > queue.TIME_TO_ANSWER - 1e-3


def test_each_draft_says_roughly_when_it_will_go(by_hand):
    now = time.time()
    by_hand.change(posts_per_day=4)
    by_hand.story()
    by_hand.add("next week", not_before=now + 7 * 86400)
    by_hand.add("a", "b")
    by_hand.add("soon", publish_by=now + 60)
    at = {id_: seconds(by_hand.draft(id_)["expected_at"]) for id_, _ in by_hand.statuses()}
    assert at["b"] - at["a"] == pytest.approx(6 * 3600)
    assert (at["soon"], at["next week"]) == pytest.approx((now + 60, now + 7 * 86400), abs=1)
    by_hand.change(paused=True)
    assert by_hand.draft("a")["expected_at"] is None


def test_a_preview_counts_and_splits_the_text(by_hand, api):
    preview = api.ok("POST", by_hand.path("draft-preview"), {"text": f"{FAMILY} #a b.com"})
    assert (preview["graphemes"], preview["bytes"], preview["fits"]) == (10, 34, True)
    assert [(part["text"], part["kind"]) for part in preview["segments"]] == [
        (f"{FAMILY} ", "text"),
        ("#a", "tag"),
        (" ", "text"),
        ("b.com", "link"),
    ]


@given(st.text("🇩🇪a\u0301\u200d\u0600👨\r\n"))
def test_the_shortcut_for_flags_changes_no_count(text):
    assert edits.count_graphemes(text) == len(regex.findall(r"\X", text))


def test_a_token_reaches_drafts_only_if_it_was_made_for_them(writer, api):
    plain, trusted = (
        api.ok("POST", writer.path("tokens"), body)["token"] for body in ({}, {"drafts": True})
    )
    writer.add("a")
    routes = [("GET", "drafts"), ("PATCH", "drafts/a"), ("POST", "drafts/a/publish")]
    for token, may in [(plain, False), (trusted, True)]:
        with Api(api.service, token) as holder:
            assert holder.ok("GET", "/v1/session")["drafts"] is may
            for method, rest in routes:
                response = holder.request(method, f"{writer.path()}/{rest}")
                assert response.status_code == (200 if may else 403)
            for method in ("GET", "PUT", "DELETE"):
                assert holder.request(method, writer.path("publisher")).status_code == 403


def test_the_manuals_program_publishes_on_another_network(by_hand, api, pds):
    manual = (Path(__file__).parents[4] / "docs/reference/drafts.md").read_text("utf-8")
    program = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    posted = []
    pds.pages["/api/v1/statuses"] = lambda: posted.append(1) or (200, {"id": len(posted)})
    settings = {"MASTODON_URL": pds.url, "MASTODON_TOKEN": "t", "NO_PROXY": "127.0.0.1"}
    settings |= {"REDQUEEN_SERVER": api.service.url, "REDQUEEN_TOKEN": TOKEN}
    by_hand.add("a", "b")
    command = [sys.executable, "-c", program.replace('"me"', repr(by_hand.id))]
    with subprocess.Popen(command, env=os.environ | settings) as running:
        try:
            for id_ in "ab":
                by_hand.story()
                by_hand.once_it_is("published", id_)
        finally:
            running.kill()
    assert len(posted) == 2
