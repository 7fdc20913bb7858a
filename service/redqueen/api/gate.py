"""What every request passes first: ids in the path, the origin, the token, and the load."""

import base64
import binascii
import hmac
import ipaddress
import re
from functools import lru_cache
from urllib.parse import quote, unquote, unquote_to_bytes, urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket

from redqueen.api.problems import explain, problem, refuse
from redqueen.live import metrics
from redqueen.live.errors import Overloaded, Refusal
from redqueen.live.ingest.sources import resolve
from redqueen.store import tokens
from redqueen.store.connection import Unavailable

MOST_AT_ONCE = {"http": 2_000, "websocket": 20_000}

_OPEN_TO_ALL = re.compile(r"/(|static/.+|docs|openapi\.json|healthz|readyz)")
# All that a broadcaster's token may do; B is its own broadcaster, and S that one's source.
_OPEN_TO_OWNER = re.compile(
    r"GET (/v1/session|/v1/broadcasters|B|B/(ranks|followers|alerts|spread|history|export/[^/]+))"
    r"|GET S|GET B/scorecard|PATCH B|POST B/posts|POST B/alerts/[^/]+/skip"
)
_DRAFTS = re.compile(r"B/(drafts(/.*)?|draft-preview)")  # for a token that was made for them
_MAYBE_A_HANDLE = re.compile(r"(/v1/(?:broadcasters|sources)/)([^/.]*\.[^/]*)(.*)")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


class Gate:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._token = token
        self._open = dict.fromkeys(MOST_AT_ONCE, 0)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        kind = scope["type"]
        if kind == "lifespan":
            return await self._app(scope, receive, send)
        try:
            await self._admit(scope)
            if not scope["state"]["owner"]:
                await _resolve_handle(scope)
        except (HTTPException, Refusal, Unavailable) as error:
            if kind == "websocket":
                return await refuse(WebSocket(scope, receive, send), *explain(error))
            return await problem(*explain(error))(scope, receive, send)
        self._count(kind, 1)
        try:
            return await self._app(scope, receive, send)
        finally:
            self._count(kind, -1)

    def _count(self, kind: str, change: int) -> None:
        self._open[kind] += change
        if kind == "websocket":
            metrics.SOCKETS.inc(change)

    async def _admit(self, scope: Scope) -> None:
        path = scope["path"] = _encoded_path(scope["raw_path"])
        if self._open[scope["type"]] >= MOST_AT_ONCE[scope["type"]] and path != "/healthz":
            raise Overloaded("too many connections at once; try again")
        headers, state = Headers(scope=scope), scope["state"]
        state["owner"] = state["owner_token"] = None
        if path.startswith("/links/"):  # signed, and sent from a phone to the public address
            return
        if self._token is None:
            _check_local(headers.get("host", "localhost"), headers.get("origin"))
            return
        if _OPEN_TO_ALL.fullmatch(path):
            return
        token = _bearer(scope, headers)
        if hmac.compare_digest(token.encode(), self._token.encode()):
            return
        if not (owner := await tokens.owner(state["service"].store, token)):
            cause = "the token is wrong or revoked" if token else "send Bearer and your token"
            raise HTTPException(401, f"Authorization: {cause}")
        await _resolve_handle(scope)
        own = re.escape(quote(owner, safe=""))
        route = re.sub(rf"^/v1/broadcasters/{own}(?=/|$)", "B", scope["path"])
        route = re.sub(rf"^/v1/sources/{own}$", "S", route)
        if path.startswith("/") and _DRAFTS.fullmatch(route):
            if not await tokens.reaches_drafts(state["service"].store, owner, token):
                raise HTTPException(403, 'Authorization: this needs a token with "drafts": true')
        elif not path.startswith("/") or not _OPEN_TO_OWNER.fullmatch(
            f"{scope.get('method', 'GET')} {route}"
        ):
            raise HTTPException(403, "Authorization: a broadcaster's token does not reach this")
        state["owner"], state["owner_token"] = owner, token


async def _resolve_handle(scope: Scope) -> None:
    """Put the id in the path where a handle stands for it."""
    if match := _MAYBE_A_HANDLE.fullmatch(scope["path"]):
        id_ = await resolve(scope["state"]["service"].store, unquote(match[2]))
        scope["path"] = match[1] + quote(id_, safe="") + match[3]


def _encoded_path(raw: bytes) -> str:
    """Routes match the path still encoded, so that a slash inside an id stays inside it."""
    if raw == b"/v1/events":
        return "/v1/events"
    try:
        return "/".join(quote(unquote_to_bytes(part).decode(), safe="") for part in raw.split(b"/"))
    except UnicodeDecodeError:
        raise HTTPException(400, "path: not percent-encoded UTF-8") from None


@lru_cache(maxsize=64)
def _check_local(host: str, origin: str | None) -> None:
    """Without a token, any web page could reach loopback through its visitor's browser."""
    host = host.lower()
    try:
        is_local = is_loopback(urlsplit("//" + host).hostname or "")
    except ValueError:
        is_local = False
    if not is_local:
        raise HTTPException(403, "Host: without --token the service answers only as localhost")
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        raise HTTPException(403, "Origin: without --token, pages from other origins are refused")


def _bearer(scope: Scope, headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    # A browser cannot set headers on a WebSocket, and a token in the address would get logged.
    for offered in scope.get("subprotocols", ()):
        if offered.startswith("bearer."):
            try:
                return base64.urlsafe_b64decode(offered.removeprefix("bearer.") + "==").decode()
            except (binascii.Error, ValueError):
                break
    return ""
