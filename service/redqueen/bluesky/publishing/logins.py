"""Finding an account's server, logging in there, and renewing a session."""

import asyncio
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import httpx

from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.identifiers import is_did, is_handle, parse_actor, parse_address
from redqueen.bluesky.publishing.calls import Answer, call
from redqueen.core.publishing import Login, LoginRefused

_ENTRYWAY = "https://bsky.social"  # takes the logins of accounts that live on other servers
_GIVE_SERVICE = "Give the address of the account's server as the service."


class Logins:
    def __init__(self, http: httpx.AsyncClient, api_url: str, plc_url: str | None) -> None:
        self._http = http
        self._api_url = api_url
        self._plc_url = plc_url

    async def log_in(
        self, identifier: str, password: str, service: str | None, watched: str | None
    ) -> Login:
        identifier = identifier.strip()
        is_email = "@" in identifier[1:] and "/" not in identifier
        try:
            identifier = identifier if is_email else parse_actor(identifier)
            if service:
                service = _base(service)
            elif actor := watched if is_email else identifier:
                service = _base(await self._server_of(actor))
            else:
                raise LoginRefused(f"An email address does not name a server. {_GIVE_SERVICE}")
        except ConnectorError as error:
            raise LoginRefused(str(error)) from None
        answer = await _create_session(self._http, service, identifier, password)
        did, handle = answer.text("did"), answer.text("handle")
        if watched and did != watched:
            raise LoginRefused(
                f"This is the login of {handle or did}, not of the watched account, {watched}."
            )
        if service == _ENTRYWAY:
            service = _server_in(answer.body.get("didDoc")) or service
        login = Login(did, did, service, {"password": password})
        return _with_tokens(login, answer, identifier=identifier)

    async def _server_of(self, actor: str) -> str:
        # The operator chose these two addresses, so they need no guard.
        direct = {f"all://{host}": None for host in ("localhost", "127.0.0.1", "[::1]")}
        # Making a client reads the certificates, which would hold up the timers.
        async with await asyncio.to_thread(httpx.AsyncClient, mounts=direct) as http:
            did = actor if is_did(actor) else await self._did_of(http, actor)
            if did.startswith("did:web:"):
                site = _base("https://" + unquote(did.removeprefix("did:web:")))
                answer = await call(self._http, "GET", f"{site}/.well-known/did.json")
            elif self._plc_url:
                answer = await call(http, "GET", f"{self._plc_url}/{did}")
            else:
                raise LoginRefused(f"No directory is set to find {actor} in. {_GIVE_SERVICE}")
        if answer.status >= 500:
            raise answer.unexpected()
        if not (server := _server_in(answer.body)):
            raise LoginRefused(f"The directory names no server for {actor}. {_GIVE_SERVICE}")
        return server

    async def _did_of(self, http: httpx.AsyncClient, handle: str) -> str:
        url = f"{self._api_url}/xrpc/com.atproto.identity.resolveHandle"
        answer = await call(http, "GET", url, params={"handle": handle})
        if answer.status == 400:
            raise LoginRefused(f"There is no Bluesky account with the handle {handle}.")
        if not is_did(did := answer.text("did")):
            raise answer.unexpected()
        return did


async def renew(http: httpx.AsyncClient, login: Login) -> Login:
    """Refresh the session. Only if that is refused is one of the rationed logins spent."""
    secrets = login.secrets
    url = f"{login.service}/xrpc/com.atproto.server.refreshSession"
    answer = await call(http, "POST", url, headers=bearer(secrets["refresh"]))
    if answer.status in (400, 401, 403, 404, 501):
        identifier = secrets["identifier"]
        answer = await _create_session(http, login.service, identifier, secrets["password"])
        if answer.text("did") != login.account:
            raise LoginRefused(f"{identifier} now names another account.")
    return _with_tokens(login, answer)


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


async def _create_session(
    http: httpx.AsyncClient, service: str, identifier: str, password: str
) -> Answer:
    url = f"{service}/xrpc/com.atproto.server.createSession"
    answer = await call(http, "POST", url, json={"identifier": identifier, "password": password})
    if answer.error == "AuthFactorTokenRequired":
        raise LoginRefused("This is the account's main password. Give an app password instead.")
    if answer.status in (400, 401):
        cause = answer.cause.replace(password, "...")
        raise LoginRefused(f"{answer.host} refused the identifier or app password: {cause}.")
    if not answer.ok or not is_did(answer.text("did")):
        raise answer.unexpected()
    return answer


def _with_tokens(login: Login, answer: Answer, **more: str) -> Login:
    tokens = {"access": answer.text("accessJwt"), "refresh": answer.text("refreshJwt")}
    if not answer.ok or not all(t and t.isascii() and t.isprintable() for t in tokens.values()):
        raise answer.unexpected()
    handle = answer.text("handle")
    return replace(
        login,
        handle=handle if is_handle(handle) and handle != "handle.invalid" else login.handle,
        secrets={**login.secrets, **tokens, **more},
    )


def _server_in(document: Any) -> str | None:
    """The server that a DID document names."""
    try:
        homes = (each for each in document["service"] if each["id"].endswith("#atproto_pds"))
        return _base(next(homes)["serviceEndpoint"])
    except (LookupError, TypeError, AttributeError, StopIteration, ConnectorError):
        return None


def _base(url: str) -> str:
    address = parse_address(url if "//" in url else f"https://{url.strip()}", "https", "http")
    if "@" in address.netloc:
        raise ConnectorError("The address of the service must not hold a user name or password.")
    base = f"{address.scheme}://{address.netloc}{address.path}".rstrip("/").removesuffix("/xrpc")
    try:
        return str(httpx.URL(base))
    except (httpx.InvalidURL, ValueError) as error:
        raise ConnectorError(f"The address of the service cannot be used: {error}") from None
