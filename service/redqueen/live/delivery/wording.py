"""What an alert, a notice or a published post says to a person, and where its links lead."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from redqueen.live.delivery.signed_links import LABELS, SignedLink, dashboard_url
from redqueen.store.records import Webhook

# By notice code: the title when it is raised, and when it is cleared. Titles go in HTTP headers.
_NOTICE_TITLES = {
    "feed_stale": ("Alerts are on hold", "Alerts are running again"),
    "feed_silent": ("No stories are arriving", "Stories are arriving again"),
    "webhook_failing": ("Alerts are not getting through", "Alerts are getting through again"),
    "publish_failed": ("A draft was not published", "Publishing is back to normal"),
    "queue_empty": ("No draft to publish", "No longer waiting for a draft"),
}
_POST_NOW = "Post now"
_ABOUT_DRAFTS = ("publish_failed", "queue_empty")


class Link(NamedTuple):
    label: str
    url: str
    answers: bool = False  # a POST to it answers the alert


class Note(NamedTuple):
    title: str
    text: str
    is_urgent: bool = False
    draft: str = ""
    links: tuple[Link, ...] = ()  # the last is the one that a tap on the message opens


def note_for(message: Mapping[str, Any], webhook: Webhook, public_url: str | None) -> Note:
    broadcaster, page = message["broadcaster"], ""
    if message["type"] == "post_now":
        note = _alert_note(message)
        if public_url and note.title == _POST_NOW and message["outcome"] == "open":
            note = note._replace(links=tuple(_answer_links(message, webhook, public_url)))
    elif message["type"] == "notice":
        raised, cleared = _NOTICE_TITLES[message["code"]]
        is_raised = message["state"] == "raised"
        note = Note(raised if is_raised else cleared, message["detail"], is_raised)
        page = "/drafts" if message["code"] in _ABOUT_DRAFTS else ""
    elif message["type"] == "published":
        note = Note("Published", "Your draft is out.", draft=message["draft"]["text"])
        if message["url"]:
            return note._replace(links=(Link("See the post", message["url"]),))
    else:
        note = Note("Test from RedQueen", message["reason"], is_urgent=True)
    if not public_url:
        return note
    dashboard = Link("Open RedQueen", dashboard_url(public_url, broadcaster, page))
    return note._replace(links=(*note.links, dashboard))


def _alert_note(alert: Mapping[str, Any]) -> Note:
    why, draft = alert["reason"], alert["draft"]["text"] if alert.get("draft") else ""
    if alert.get("deadline"):
        why = "Your draft has reached the time by which you wanted it out."
    if alert.get("trouble") and draft:
        # No buttons: a post by hand would leave the draft queued, to go out a second time.
        return Note("Your draft cannot be published", alert["trouble"], True, draft)
    if alert.get("automatic") and draft:
        # "Post now" would have a person post what the service is posting.
        return Note("Publishing your draft", f"{why} You need not do anything.", draft=draft)
    return Note(_POST_NOW, why, is_urgent=True, draft=draft)


def _answer_links(alert: Mapping[str, Any], webhook: Webhook, public_url: str) -> Iterator[Link]:
    for answer, label in LABELS.items():
        signed = SignedLink(alert["broadcaster"], webhook.id, alert["id"], answer)
        yield Link(label, signed.url(public_url, webhook.secret), answers=True)
