"""The only code that differs between the two clients: one request, one socket, one sleep.

Both kinds have the same coroutine interface. The blocking kind never suspends, so `Client`
can run the coroutines of `AsyncClient` to their end without an event loop.
"""

import asyncio
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager, contextmanager
from typing import Any, BinaryIO, Protocol

import httpx
import websockets.asyncio.client
import websockets.sync.client
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from ._errors import Unavailable, problem_detail, refusal

_FINAL_CLOSE_CODES = {
    4401: "the token is wrong or was revoked",
    4403: "the token does not allow this",
    4404: "there is no such broadcaster",
}
_MESSAGE_TOO_BIG = 1009
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class Socket(Protocol):
    async def send(self, text: str) -> None: ...

    async def receive(self, timeout: float | None) -> str | bytes | None:
        """The next frame, or None if there was none in time."""


class Network(Protocol):
    async def request(
        self, method: str, url: str, body: bytes | None, sink: BinaryIO | None
    ) -> httpx.Response:
        """Make one request. With a `sink`, a successful answer's body is streamed into it."""

    def socket(self, url: str) -> AbstractAsyncContextManager[Socket]: ...

    async def sleep(self, seconds: float) -> None: ...

    async def close(self) -> None: ...


class AsyncNetwork:
    def __init__(self, http: dict[str, Any], sockets: dict[str, Any]) -> None:
        self._http = httpx.AsyncClient(**http)
        self._sockets = sockets

    async def request(
        self, method: str, url: str, body: bytes | None, sink: BinaryIO | None
    ) -> httpx.Response:
        async with self._http.stream(method, url, content=body) as response:
            if sink and response.is_success:
                async for chunk in response.aiter_bytes():
                    sink.write(chunk)
            else:
                await response.aread()
            return response

    @asynccontextmanager
    async def socket(self, url: str) -> AsyncIterator[Socket]:
        async with websockets.asyncio.client.connect(url, **self._sockets) as connection:
            try:
                yield _AsyncSocket(connection)
            finally:
                await connection.close()  # Leaving a loop early is no "internal error".

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        await self._http.aclose()


class _AsyncSocket:
    def __init__(self, connection: websockets.asyncio.client.ClientConnection) -> None:
        self._connection = connection

    async def send(self, text: str) -> None:
        await self._connection.send(text)

    async def receive(self, timeout: float | None) -> str | bytes | None:
        try:
            async with asyncio.timeout(timeout):
                return await self._connection.recv()
        except TimeoutError:
            return None


class BlockingNetwork:
    def __init__(self, http: dict[str, Any], sockets: dict[str, Any]) -> None:
        self._http = httpx.Client(**http)
        self._sockets = sockets

    async def request(
        self, method: str, url: str, body: bytes | None, sink: BinaryIO | None
    ) -> httpx.Response:
        with self._http.stream(method, url, content=body) as response:
            if sink and response.is_success:
                sink.writelines(response.iter_bytes())
            else:
                response.read()
            return response

    @asynccontextmanager
    async def socket(self, url: str) -> AsyncIterator[Socket]:
        opened = ExitStack()
        connection = opened.enter_context(websockets.sync.client.connect(url, **self._sockets))
        try:
            yield _BlockingSocket(connection)
        finally:
            # Closing waits for the socket's thread, which no longer runs once Python is exiting.
            if not sys.is_finalizing():
                opened.close()

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def close(self) -> None:
        self._http.close()


class _BlockingSocket:
    def __init__(self, connection: websockets.sync.client.ClientConnection) -> None:
        self._connection = connection

    async def send(self, text: str) -> None:
        self._connection.send(text)

    async def receive(self, timeout: float | None) -> str | bytes | None:
        try:
            return self._connection.recv(timeout)
        except TimeoutError:
            return None


@contextmanager
def http_errors(server: str) -> Iterator[None]:
    """Translate httpx's failures into this package's."""
    try:
        yield
    except httpx.RequestError as error:
        sent = not isinstance(error, _NEVER_SENT)
        raise Unavailable(_no_answer(server, error), maybe_applied=sent) from error


@contextmanager
def socket_errors(server: str) -> Iterator[None]:
    """Sort a socket's failures into final ones (ApiError) and passing ones (Unavailable)."""
    try:
        yield
    except InvalidStatus as error:
        answer = error.response
        if not (detail := problem_detail(answer.body, "")):
            # A proxy may answer anything, even 404, while the service behind it restarts.
            cause = f"{server} refused the socket with HTTP {answer.status_code}"
            raise Unavailable(cause) from error
        status = 503 if answer.status_code >= 500 else answer.status_code
        waits = answer.headers.get_all("Retry-After")
        raise refusal(status, detail, waits[0] if waits else None) from error
    except ConnectionClosed as error:
        if (close := error.rcvd) and close.code in _FINAL_CLOSE_CODES:
            detail = close.reason or _FINAL_CLOSE_CODES[close.code]
            raise refusal(close.code - 4000, detail) from error
        if close and close.code == _MESSAGE_TOO_BIG:
            raise refusal(413, f"{server} refused a frame as too large") from error
        raise Unavailable(f"the connection to {server} was closed: {error}") from error
    except (WebSocketException, OSError, EOFError) as error:
        raise Unavailable(_no_answer(server, error)) from error


def _no_answer(server: str, error: Exception) -> str:
    cause = str(error) or type(error).__name__
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        cause += ". To trust a private authority, set SSL_CERT_FILE to its certificate"
    return f"no answer from {server}: {cause}"
