import json
import re

import pytest

from redqueen.live.delivery.webhook_formats import build_request, new_secret
from redqueen.store.records import Webhook

PUBLIC = "https://queen.test"
DRAFT = "Ask @ann.example:\n- is *1 < 2* & <!channel>? https://a.test/x_y_z"
ALERT = {
    "type": "post_now",
    "id": "0a1b2c3d-7",
    "broadcaster": "me",
    "fired_at": "2026-01-01T12:00:00.000000Z",
    "reason": "Your last post has sunk.",
    "outcome": "open",
    "draft": {"id": "d", "text": DRAFT},
    "automatic": False,
}
OTHER = {"id": "m1", "broadcaster": "me", "at": "2026-01-01T12:00:00.000000Z"}


def request(kind, message, public_url=PUBLIC, name="News"):
    webhook = Webhook("w1", "https://hooks.test/x", kind, new_secret(), 0.0)
    headers, body = build_request(webhook, name, message, 0.0, public_url)
    assert all(value.isascii() and value.isprintable() for value in headers.values())
    return headers, body.decode() if kind == "ntfy" else json.loads(body)


def buttons(headers):
    return [(each["action"], each["label"]) for each in json.loads(headers.get("actions", "[]"))]


def test_an_alert_on_ntfy_has_its_draft_and_buttons_if_there_is_a_public_address():
    headers, body = request("ntfy", ALERT)
    assert body == f"Post now: News. Your last post has sunk.\n\nYour draft:\n{DRAFT}"
    assert buttons(headers) == [("http", "I posted"), ("http", "Skip"), ("view", "Open RedQueen")]
    assert request("ntfy", ALERT, None)[0].keys().isdisjoint({"actions", "click"})


def test_nobody_is_asked_to_answer_an_alert_that_needs_no_answer():
    headers, body = request("ntfy", ALERT | {"automatic": True})
    assert body.startswith("Publishing your draft: News.")
    assumed, _ = request("ntfy", ALERT | {"outcome": "posted"})
    assert buttons(headers) == buttons(assumed) == [("view", "Open RedQueen")]


def test_a_draft_that_cannot_go_out_is_not_said_to_be_on_its_way():
    headers, body = request("ntfy", ALERT | {"automatic": True, "trouble": "Log in again."})
    assert body.startswith("Your draft cannot be published: News. Log in again.")
    assert (headers["priority"], buttons(headers)) == ("4", [("view", "Open RedQueen")])


def test_an_alert_that_a_deadline_fired_gives_that_as_its_reason():
    _, body = request("ntfy", ALERT | {"deadline": True})
    assert body.startswith("Post now: News. Your draft has reached the time")


def test_a_draft_is_only_text_in_chat():
    _, slack = request("slack", ALERT)
    _, draft, links = (block["text"] for block in slack["blocks"])
    assert draft["type"] == "plain_text"
    assert "@ann.example:\n- is *1 &lt; 2* &amp; &lt;!channel&gt;?" in draft["text"]
    assert re.findall(r"\|([\w ]+)>", links["text"]) == ["I posted", "Skip", "Open RedQueen"]
    _, discord = request("discord", ALERT)
    assert "@ann.example\\:\n\\- is \\*1 \\< 2\\* & \\<!channel\\>?" in discord["content"]
    assert discord["content"].endswith(f"[Open RedQueen](<{PUBLIC}/#/b/me>)")
    assert discord["allowed_mentions"] == {"parse": []}


@pytest.mark.parametrize("letter", ["x", "&", "*", "😀"])
@pytest.mark.parametrize("broadcaster", ["me", "é" * 60, "😀" * 256])
def test_the_longest_texts_fit_each_services_limit(letter, broadcaster):
    alert = ALERT | {"broadcaster": broadcaster, "draft": {"text": letter * 5000}}
    ntfy, slack, discord = (
        request(kind, alert, name=letter * 256)[1] for kind in ("ntfy", "slack", "discord")
    )
    assert 4090 < len(ntfy.encode()) <= 4096
    assert ntfy.endswith("…")
    assert all(len(block["text"]["text"]) <= 3000 for block in slack["blocks"])
    assert 1990 < len(discord["content"].encode("utf-16-le")) / 2 <= 2000


def test_notices_and_published_posts():
    notice = OTHER | {"type": "notice", "code": "queue_empty", "detail": "Add <one>."}
    headers, body = request("ntfy", notice | {"state": "raised"})
    assert (body, headers["priority"]) == ("No draft to publish: News. Add <one>.", "4")
    assert headers["click"] == f"{PUBLIC}/#/b/me/drafts"
    assert request("ntfy", notice | {"state": "cleared"})[0]["priority"] == "2"
    assert request("slack", notice | {"state": "raised"})[1]["text"].endswith("Add &lt;one&gt;.")

    published = OTHER | {"type": "published", "draft": {"text": "Hi"}, "url": "https://b.test/1"}
    headers, body = request("ntfy", published, None)
    assert body == "Published: News. Your draft is out.\n\nYour draft:\nHi"
    assert headers["click"] == "https://b.test/1"
    standard = {"type": "published", "timestamp": OTHER["at"], "data": published}
    assert request("standard", published)[1] == standard
