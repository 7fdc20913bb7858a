"""Links that answer one alert without a token.

A link is signed with the secret of the webhook that it was sent to, so removing that webhook
revokes it.
"""

import base64
import hmac
from typing import Literal, NamedTuple
from urllib.parse import quote

import msgspec

Answer = Literal["posted", "skip"]

LABELS: dict[Answer, str] = {"posted": "I posted", "skip": "Skip"}


class SignedLink(NamedTuple):
    broadcaster: str
    webhook: str
    alert: str
    answer: Answer

    def signature(self, secret: str) -> str:
        digest = hmac.digest(secret.encode(), msgspec.json.encode(["link", *self]), "sha256")
        return base64.urlsafe_b64encode(digest[:18]).decode()

    def is_signed(self, secret: str, signature: str) -> bool:
        return hmac.compare_digest(self.signature(secret).encode(), signature.encode())

    def url(self, public_url: str, secret: str) -> str:
        # The broadcaster is in the query, where no browser or proxy reads `..` or `%2F` as a path.
        path = f"{self.webhook}/{self.alert}/{self.answer}/{self.signature(secret)}"
        return f"{public_url}/links/{path}?b={quote(self.broadcaster, safe='')}"


def dashboard_url(public_url: str, broadcaster: str, page: str = "") -> str:
    return f"{public_url}/#/b/{quote(broadcaster, safe='')}{page}"
