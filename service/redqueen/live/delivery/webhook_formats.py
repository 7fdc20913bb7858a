"""An alert as a signed request: Standard Webhooks, or a sentence for ntfy, Slack or Discord."""

import base64
import hashlib
import hmac
import re
import secrets
from collections.abc import Mapping
from typing import Any

import msgspec

from redqueen.store.records import Webhook

_SECRET_PREFIX = "whsec_"
_DISCORD_MARKUP = re.compile(r"[\\*_~`|<>\[\]()#:]")


def new_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def build_request(
    webhook: Webhook, name: str, alert: Mapping[str, Any], now: float
) -> tuple[dict[str, str], bytes]:
    """Headers and body. `alert` needs only its type, id, fired_at and reason."""
    is_test = alert["type"] == "test"
    title = "Test from RedQueen" if is_test else "Post now"
    name = "".join(c if c.isprintable() or c == "\u200d" else " " for c in name)
    headers = {"content-type": "application/json", "user-agent": "RedQueen"}
    if webhook.format == "ntfy":
        # The name stays out of the headers, and ntfy shows a body as plain text.
        headers |= {"content-type": "text/plain; charset=utf-8", "title": title, "priority": "4"}
        body = f"{title}: {name}. {alert['reason']}".encode()
    else:
        body = msgspec.json.encode(_document(webhook, title, name, alert))
    message_id, timestamp = f"msg_{alert['id']}", str(int(now))
    key = base64.b64decode(webhook.secret.removeprefix(_SECRET_PREFIX))
    signature = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, hashlib.sha256)
    headers["webhook-id"] = message_id
    headers["webhook-timestamp"] = timestamp
    headers["webhook-signature"] = "v1," + base64.b64encode(signature).decode()
    return headers, body


def _document(webhook: Webhook, title: str, name: str, alert: Mapping[str, Any]) -> dict[str, Any]:
    if webhook.format == "slack":
        name = name.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        text = f"{title}: {_without_mentions(name)}. {alert['reason']}"
        return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
    if webhook.format == "discord":
        name = _without_mentions(_DISCORD_MARKUP.sub(r"\\\g<0>", name))
        return {"content": f"{title}: {name}. {alert['reason']}", "allowed_mentions": {"parse": []}}
    return {"type": alert["type"], "timestamp": alert["fired_at"], "data": alert}


def _without_mentions(name: str) -> str:
    return name.replace("@", "@\u200b")
