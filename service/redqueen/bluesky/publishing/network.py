"""Bluesky behind `core.publishing.Network`."""

from collections.abc import Awaitable, Callable

import httpx

from redqueen.bluesky.identifiers import is_did
from redqueen.bluesky.network import PUBLIC_API, PUBLIC_DIRECTORY
from redqueen.bluesky.publishing.facets import find_spans
from redqueen.bluesky.publishing.logins import Logins
from redqueen.bluesky.publishing.session import BlueskySession
from redqueen.core.publishing import Login, Session, Span


class BlueskyNetwork:
    """`http` is used for every address that a user gave. With another API and no directory
    named, the public directory is left alone."""

    most_graphemes = 300
    most_bytes = 3000

    def __init__(self, http: httpx.AsyncClient, api_url: str | None, plc_url: str | None) -> None:
        self._http = http
        api = (api_url or PUBLIC_API).rstrip("/").removesuffix("/xrpc")
        directory = plc_url.rstrip("/") if plc_url else None if api_url else PUBLIC_DIRECTORY
        self._logins = Logins(http, api, directory)

    def spans(self, text: str) -> list[Span]:
        return find_spans(text)

    async def log_in(
        self, identifier: str, password: str, service: str | None, broadcaster: str
    ) -> Login:
        watched = broadcaster if is_did(broadcaster) else None
        return await self._logins.log_in(identifier, password, service, watched)

    def session(self, login: Login, keep: Callable[[Login], Awaitable[None]]) -> Session:
        return BlueskySession(self._http, login, keep)
