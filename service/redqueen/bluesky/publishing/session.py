"""Reading and writing one account's posts on its server."""

import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

import httpx

from redqueen.bluesky.identifiers import event_id, is_did, is_handle
from redqueen.bluesky.publishing.calls import Answer, call
from redqueen.bluesky.publishing.facets import as_facets, find_spans
from redqueen.bluesky.publishing.logins import bearer, renew
from redqueen.core.publishing import (
    AccountBlocked,
    Card,
    HeadMoved,
    Login,
    Picture,
    Post,
    PostRefused,
    TryLater,
    Unanswered,
)
from redqueen.core.times import format_time, parse_micros

Json = dict[str, Any]

_POST = "app.bsky.feed.post"
_TID_DIGITS = "234567abcdefghijklmnopqrstuvwxyz"
_UPLOAD_SECONDS = 60.0
_MENTION_SECONDS = 5.0


def record_key(key: int) -> str:
    """A draft's key as a TID, the form that the key of a post must have."""
    return "".join(_TID_DIGITS[key >> shift & 31] for shift in range(60, -1, -5))


class BlueskySession:
    def __init__(
        self, http: httpx.AsyncClient, login: Login, keep: Callable[[Login], Awaitable[None]]
    ) -> None:
        self._http = http
        self._login = login
        self._keep = keep

    async def head(self) -> str | None:
        answer = await self._get("sync.getLatestCommit", did=self._login.account)
        if answer.status in (400, 401, 403, 404, 405, 501):
            return None
        if not (head := answer.text("cid")):
            raise answer.unexpected()
        return head

    async def find(self, key: int) -> Post | None:
        answer = await self._get("repo.getRecord", **self._address(key))
        if answer.ok and isinstance(record := answer.body.get("value"), dict):
            return self._post(key, record)
        # Older servers say so only in words.
        if answer.error == "RecordNotFound" or answer.cause.startswith("Could not locate record"):
            return None
        raise answer.unexpected()

    async def compose(self, text: str, pictures: Sequence[Picture], card: Card | None) -> Json:
        record: Json = {"$type": _POST, "text": text}
        spans = find_spans(text)
        handles = {span.target for span in spans if span.kind == "mention"}
        dids = {handle: did for handle in handles if (did := await self._did_of(handle.lower()))}
        if facets := as_facets(text, spans, dids):
            record["facets"] = facets
        if pictures:
            images = [await self._image(picture) for picture in pictures]
            record["embed"] = {"$type": "app.bsky.embed.images", "images": images}
        elif card:
            external: Json = {"uri": card.url, "title": card.title, "description": card.description}
            if card.picture:
                with suppress(PostRefused, TryLater):
                    external["thumb"] = await self._upload(card.picture)
            record["embed"] = {"$type": "app.bsky.embed.external", "external": external}
        return record

    async def write(self, key: int, composed: Json, at: float, head: str | None) -> Post:
        # Milliseconds, as the app writes them; rounded up, so as not to predate the alert.
        record = composed | {"createdAt": format_time(math.ceil(at * 1e3) / 1e3)[:-4] + "Z"}
        guards = {"swapRecord": None} | ({"swapCommit": head} if head else {})
        body = {**self._address(key), **guards, "record": record}
        answer = await self._post_as_account("repo.putRecord", json=body)
        if answer.error == "InvalidSwap":
            raise HeadMoved("The account changed while the post was being sent.")
        if not answer.ok or not answer.text("uri"):
            raise _refusal(answer, "post")
        return self._post(key, record)

    async def _did_of(self, handle: str) -> str | None:
        """A mention that cannot be resolved is not worth holding the post for."""
        for _ in range(2 if is_handle(handle) else 0):
            with suppress(TryLater, AccountBlocked):
                url = self._url("identity.resolveHandle")
                answer = await call(
                    self._http, "GET", url, _MENTION_SECONDS, params={"handle": handle}
                )
                if answer.status < 500:
                    return did if is_did(did := answer.text("did")) else None
        return None

    async def _image(self, picture: Picture) -> Json:
        shape = {"width": picture.width, "height": picture.height}
        return {"image": await self._upload(picture), "alt": picture.alt, "aspectRatio": shape}

    async def _upload(self, picture: Picture) -> Json:
        answer = await self._post_as_account(
            "repo.uploadBlob",
            {"Content-Type": picture.media_type},
            content=picture.data,
            seconds=_UPLOAD_SECONDS,
        )
        if not answer.ok or not isinstance(blob := answer.body.get("blob"), dict):
            raise _refusal(answer, "image")
        return blob

    async def _get(self, method: str, **query: str) -> Answer:
        """These need no login, so they work with a revoked one too."""
        return await call(self._http, "GET", self._url(method), params=query)

    async def _post_as_account(
        self, method: str, headers: dict[str, str] | None = None, **request: Any
    ) -> Answer:
        async def send() -> Answer:
            sent = bearer(self._login.secrets["access"]) | (headers or {})
            return await call(self._http, "POST", self._url(method), headers=sent, **request)

        if not _wants_login(answer := await send()):
            return answer
        try:
            self._login = await renew(self._http, self._login)
        except Unanswered as error:  # the call itself was clearly refused
            raise TryLater(str(error)) from None
        await self._keep(self._login)
        if _wants_login(answer := await send()):
            raise AccountBlocked(f"{answer.host} does not accept the login: {answer.cause}.")
        return answer

    def _url(self, method: str) -> str:
        return f"{self._login.service}/xrpc/com.atproto.{method}"

    def _address(self, key: int) -> dict[str, str]:
        return {"repo": self._login.account, "collection": _POST, "rkey": record_key(key)}

    def _post(self, key: int, record: Json) -> Post:
        did, rkey = self._login.account, record_key(key)
        try:
            at = parse_micros(record.get("createdAt")) / 1e6
        except ValueError:
            at = math.inf  # which is taken as now
        url = f"https://bsky.app/profile/{did}/post/{rkey}"
        return Post(event_id(f"at://{did}/{_POST}/{rkey}"), url, str(record.get("text", "")), at)


def _wants_login(answer: Answer) -> bool:
    return answer.status == 401 or answer.error in ("ExpiredToken", "InvalidToken")


def _refusal(answer: Answer, what: str) -> Exception:
    if answer.status in (400, 413, 415, 422):
        return PostRefused(f"Bluesky refused the {what}: {answer.cause}.")
    if answer.status == 403:
        return AccountBlocked(f"{answer.host} does not let this account post: {answer.cause}.")
    return answer.unexpected()
