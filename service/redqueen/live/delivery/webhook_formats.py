"""A message as a signed request: Standard Webhooks, or a note for ntfy, Slack or Discord."""

import base64
import hashlib
import hmac
import json
import re
import secrets
from bisect import bisect_right
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from redqueen.live.delivery.wording import Note, note_for
from redqueen.store.records import Webhook

_SECRET_PREFIX = "whsec_"
_NTFY_BYTES = 4096  # a longer message becomes an attachment
_SLACK_CHARACTERS = 3000  # in a block
_DISCORD_CHARACTERS = 2000
_DISCORD_MARKUP = re.compile(r"[\\*_~`|<>\[\]()#:]|^-", re.MULTILINE)
_DISCORD_NO_PREVIEWS = 1 << 2
_LONGEST_LINKS = 1500  # together. Only a very long id makes longer ones, which are left out


def new_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def build_request(
    webhook: Webhook,
    name: str,
    message: Mapping[str, Any],
    now: float,
    public_url: str | None = None,
) -> tuple[dict[str, str], bytes]:
    """Headers and body for an alert, a notice, a published post or a test."""
    headers = {"content-type": "application/json", "user-agent": "RedQueen"}
    if webhook.format == "standard":
        at = message.get("fired_at") or message["at"]
        body = msgspec.json.encode({"type": message["type"], "timestamp": at, "data": message})
    else:
        name = "".join(c if c.isprintable() or c == "\u200d" else " " for c in name)
        note = note_for(message, webhook, public_url)
        if sum(len(link.url) for link in note.links) > _LONGEST_LINKS:
            note = note._replace(links=())
        if webhook.format == "ntfy":
            headers |= _ntfy_headers(note)
            body = _ntfy_body(note, name)
        else:
            document = _slack(note, name) if webhook.format == "slack" else _discord(note, name)
            body = msgspec.json.encode(document)
    message_id, timestamp = f"msg_{message['id']}", str(int(now))
    key = base64.b64decode(webhook.secret.removeprefix(_SECRET_PREFIX))
    signature = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, hashlib.sha256)
    headers["webhook-id"] = message_id
    headers["webhook-timestamp"] = timestamp
    headers["webhook-signature"] = "v1," + base64.b64encode(signature).decode()
    return headers, body


def _ntfy_headers(note: Note) -> dict[str, str]:
    """Users' text stays out of these."""
    headers = {
        "content-type": "text/plain; charset=utf-8",
        "title": note.title,
        "priority": "4" if note.is_urgent else "2",
    }
    if note.links:
        headers["click"] = note.links[-1].url
        # The last link is a button too, since the list in the iOS app ignores `click`.
        headers["actions"] = json.dumps(
            [
                {"label": link.label, "url": link.url}
                | ({"action": "http", "method": "POST"} if link.answers else {"action": "view"})
                | {"clear": link.answers}
                for link in note.links
            ]
        )
    return headers


def _ntfy_body(note: Note, name: str) -> bytes:
    text = _paragraphs(f"{note.title}: {name}. {note.text}", _draft(note))
    return _cut(text, _NTFY_BYTES, lambda part: len(part.encode())).encode()


def _slack(note: Note, name: str) -> dict[str, Any]:
    def escaped(text: str) -> str:
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    def fitted(text: str) -> str:
        return escaped(_cut(text, _SLACK_CHARACTERS, lambda part: _utf16_length(escaped(part))))

    headline = fitted(_without_mentions(f"{note.title}: {name}. {note.text}"))
    # Nothing is parsed in `plain_text`, so a draft can be copied from it as it was written.
    texts = [
        {"type": "plain_text", "text": text, "emoji": False}
        for text in (headline, fitted(_draft(note)))
        if text
    ]
    if note.links:
        links = " · ".join(f"<{escaped(link.url)}|{link.label}>" for link in note.links)
        texts.append({"type": "mrkdwn", "text": links, "verbatim": True})
    return {
        "text": headline,  # for the notification
        "blocks": [{"type": "section", "text": text} for text in texts],
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
    }


def _discord(note: Note, name: str) -> dict[str, Any]:
    def escaped(text: str) -> str:
        return _DISCORD_MARKUP.sub(r"\\\g<0>", text)

    title = f"{note.title}: "
    links = " · ".join(f"[{link.label}](<{link.url}>)" for link in note.links)
    text = _paragraphs(_without_mentions(f"{name}. {note.text}"), _draft(note))
    room = _DISCORD_CHARACTERS - len(f"{title}\n\n{links}")
    text = escaped(_cut(text, room, lambda part: _utf16_length(escaped(part))))
    return {
        "content": _paragraphs(title + text, links),
        "allowed_mentions": {"parse": []},
        "flags": _DISCORD_NO_PREVIEWS,
    }


def _draft(note: Note) -> str:
    return f"Your draft:\n{note.draft}" if note.draft else ""


def _paragraphs(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))


def _cut(text: str, limit: int, size: Callable[[str], int]) -> str:
    """As much of the text as fits, with an ellipsis if that is not all."""
    if size(text) <= limit:
        return text
    fitting = bisect_right(range(min(len(text), limit)), limit, key=lambda n: size(text[:n] + "…"))
    return text[: fitting - 1] + "…"


def _utf16_length(text: str) -> int:
    return len(text.encode("utf-16-le")) // 2


def _without_mentions(text: str) -> str:
    return text.replace("@", "@\u200b")
