"""The link to one service: its address, the token, and when to try again."""

import ipaddress
import logging
import os
import random
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, BinaryIO
from urllib.parse import urlencode

import httpx

from ._batches import Batcher
from ._errors import NotFound, Unavailable, problem_detail, refusal
from ._network import Network, Socket, http_errors, socket_errors
from ._wire import encode, given, parse

DEFAULT_URL = "http://127.0.0.1:8000"
_FIRST_WAIT = 0.25
_LONGEST_WAIT = 15.0
_LONGEST_RETRY_AFTER = 60.0

# Where logging is not set up, websockets would print a traceback for a connection that went
# silent, which the client reports and replaces by itself.
_SOCKET_LOG = logging.getLogger("redqueen_client.socket")
_SOCKET_LOG.addHandler(logging.NullHandler())


class Link:
    def __init__(
        self,
        network: Callable[[dict[str, Any], dict[str, Any]], Network],
        url: str,
        token: str | None,
        timeout: float,
        retries: int,
    ) -> None:
        address = _checked_address(url)
        authorization = _authorization(token)
        # A proxy named in the environment cannot reach this machine's loopback.
        direct = _is_loopback(address.host)
        secure = address.scheme == "https"
        # Loading the authorities takes a tenth of a second, which plain HTTP is spared.
        tls = _trusted_authorities() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.batcher = Batcher()
        self.url = str(address).rstrip("/")
        self.timeout = timeout
        self.retries = retries
        self.network = network(
            {
                "headers": {"Content-Type": "application/json", **authorization},
                "timeout": timeout,
                "trust_env": not direct,
                "verify": tls,
            },
            {
                "additional_headers": authorization,
                "open_timeout": timeout,
                "close_timeout": 1,
                "logger": _SOCKET_LOG,
                "max_size": 16 * 1024 * 1024,
                "proxy": None if direct else True,
                "ssl": tls if secure else None,
            },
        )

    async def call(
        self, method: str, path: str, body: object = None, *, repeatable: bool = True, **query: Any
    ) -> dict[str, Any]:
        """Make a request and parse its answer. `body` is JSON already if it is bytes."""
        content = body if body is None or isinstance(body, bytes) else encode(body)
        answer = await self.request(method, _with_query(path, query), content, repeatable)
        return parse(answer.content)

    async def request(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        repeatable: bool = True,
        sink: BinaryIO | None = None,
    ) -> httpx.Response:
        """Make a request, with retries. One that is not `repeatable` never runs twice."""
        failures = 0
        maybe_applied = False
        while True:
            try:
                return await self.request_once(method, path, body, sink)
            except NotFound:
                if method == "DELETE" and maybe_applied:
                    return httpx.Response(204)  # It was the try whose answer got lost.
                raise
            except Unavailable as error:
                error.maybe_applied = maybe_applied = maybe_applied or error.maybe_applied
                if failures >= self.retries or (maybe_applied and not repeatable):
                    raise
                await self.network.sleep(back_off(failures, error))
                failures += 1

    async def request_once(
        self, method: str, path: str, body: bytes | None = None, sink: BinaryIO | None = None
    ) -> httpx.Response:
        if sink:
            sink.seek(0)
            sink.truncate()
        with http_errors(self.url):
            answer = await self.network.request(method, self.url + path, body, sink)
        if answer.is_success:
            return answer
        detail = problem_detail(answer.content, f"{self.url} answered {answer.reason_phrase}")
        raise refusal(answer.status_code, detail, answer.headers.get("Retry-After"))

    @asynccontextmanager
    async def socket(self, path: str, **query: Any) -> AsyncIterator[Socket]:
        url = "ws" + self.url.removeprefix("http") + _with_query(path, query)
        with socket_errors(self.url):
            async with self.network.socket(url) as socket:
                yield socket


def back_off(failures: int, error: Unavailable) -> float:
    """Seconds to wait: doubling, with jitter so that clients do not all return at once."""
    ceiling = min(_FIRST_WAIT * 2.0 ** min(failures, 16), _LONGEST_WAIT)
    asked = min(error.retry_after or 0, _LONGEST_RETRY_AFTER)
    return max(asked, random.uniform(ceiling / 2, ceiling))


def _with_query(path: str, query: dict[str, Any]) -> str:
    encoded = urlencode(given(**query))
    return f"{path}?{encoded}" if encoded else path


def _trusted_authorities() -> ssl.SSLContext:
    """Those that SSL_CERT_FILE or SSL_CERT_DIR names; otherwise certifi's and the system's."""
    file = os.environ.get("SSL_CERT_FILE")
    try:
        context = httpx.create_ssl_context()
    except OSError as error:
        raise ValueError(f"SSL_CERT_FILE: cannot read certificates in {file}: {error}") from None
    if not file and not os.environ.get("SSL_CERT_DIR"):
        context.load_default_certs()
    return context


def _checked_address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url.strip())
    except httpx.InvalidURL as error:
        raise ValueError(f"the server's address is not a URL: {error}") from None
    if address.userinfo or address.query or address.fragment:
        raise ValueError("the server's address cannot hold a user, a password, a ? or a #")
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise ValueError(f"the server's address must look like {DEFAULT_URL}, not {url!r}")
    return address


def _authorization(token: str | None) -> dict[str, str]:
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise ValueError("the token must be printable ASCII")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
