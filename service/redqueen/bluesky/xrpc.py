"""HTTP requests to Bluesky's servers: retries, rate limits and paging."""

import asyncio
import math
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from functools import cache
from typing import Any, TypeVar
from urllib.parse import urlsplit

import httpx
from msgspec import Raw, Struct

from redqueen.bluesky.errors import BadAnswer, Refused, Unreachable
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.records import decode

PAGE_SIZE = 100
AT_ONCE = 4
_ALL_AT_ONCE = 12  # for all accounts together

_TURNS_BETWEEN_STARTS = 4
_TRIES = 4
_MOST_RATE_LIMITS = 20
_LONGEST_WAIT = 900.0
_REQUEST_SECONDS = 20.0
_LARGEST_ANSWER = 32 * 2**20
# Pages may be empty and still lead on, but this many in a row with nothing new lead nowhere.
_MOST_BARREN_PAGES = 100

T = TypeVar("T")


class _Problem(Struct):
    error: str = ""
    message: str = ""


@cache
def tls_context() -> ssl.SSLContext:
    """Making one reads every trusted certificate, which takes long enough to delay an alert."""
    return httpx.create_ssl_context()


class Xrpc:
    def __init__(self, observer: Observer) -> None:
        self.requests = 0
        self._observer = observer
        self._open_at: dict[str, float] = {}
        self._in_flight: Counter[str] = Counter()
        self._room, self._urgent_room = (asyncio.Semaphore(_ALL_AT_ONCE) for _ in range(2))
        self._starting = asyncio.Lock()
        self._http = httpx.AsyncClient(
            verify=tls_context(),
            headers={"User-Agent": "redqueen"},
            timeout=httpx.Timeout(_REQUEST_SECONDS, connect=5),
            # A proxy named in the environment cannot reach this machine's loopback.
            mounts={f"all://{host}": None for host in ("localhost", "127.0.0.1", "[::1]")},
        )

    async def close(self) -> None:
        await self._http.aclose()

    async def get(
        self,
        url: str,
        shape: type[T],
        *,
        optional: bool = False,
        urgent: bool = False,
        **query: Any,
    ) -> T:
        """The answer to a GET. Little time is spent on an `optional` one, which has a stand-by.

        An `urgent` one does not queue behind the loading of audiences.
        """
        host = urlsplit(url).netloc
        failures = limits = 0
        while True:
            await self._wait_for_turn(host, 60 if optional else _LONGEST_WAIT)
            try:
                async with self._urgent_room if urgent else self._room:
                    await self._make_way()
                    if self._open_at.get(host, 0) > time.monotonic():
                        continue  # the host closed while this request was waiting
                    status, body = await self._get_once(host, url, query, limits)
            # httpx lets through TLS faults in an answer, and host names that it cannot encode.
            except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
                cause = str(error).rstrip(".") or "no answer in time"
                failure: Exception = Unreachable(f"Cannot reach {host} ({cause}).")
            else:
                if status == 200 and (answer := decode(body, shape)) is not None:
                    return answer
                if status == 429:
                    if (limits := limits + 1) > _MOST_RATE_LIMITS:
                        raise Unreachable(f"{host} keeps saying that there are too many requests.")
                    continue
                failure = _bad_answer(host, status, body)
                if status != 200 and (status < 500 or status == 501):
                    raise failure
            if (failures := failures + 1) == (2 if optional else _TRIES):
                raise failure
            await asyncio.sleep(0.25 * 2 ** (failures - 1))

    async def pages(
        self,
        url: str,
        key: str,
        shape: type[T],
        *,
        most: int,
        cursor: str | None = None,
        optional: bool = False,
        **query: Any,
    ) -> AsyncIterator[tuple[list[T], str | None]]:
        """Each page's readable items and the cursor after it, for at most `most` pages."""
        cursors, contents, barren = {cursor}, {hash(())}, 0
        for _ in range(most):
            page = await self.get(
                url, dict[str, Raw], optional=optional, limit=PAGE_SIZE, cursor=cursor, **query
            )
            items = decode(page.get(key, b""), list[Raw])
            if items is None:
                raise BadAnswer(f"{urlsplit(url).netloc} sent a page without its {key}.")
            cursor = decode(page.get("cursor", b""), str) or None
            yield readable(items, shape), cursor
            content = hash(tuple(map(bytes, items)))
            barren = barren + 1 if content in contents else 0
            if cursor is None or cursor in cursors or barren == _MOST_BARREN_PAGES:
                return
            cursors.add(cursor)
            contents.add(content)

    async def _make_way(self) -> None:
        """Requests that start together end together, and would keep the worker's timers waiting."""
        async with self._starting:
            for _ in range(_TURNS_BETWEEN_STARTS):
                await asyncio.sleep(0)

    async def _wait_for_turn(self, host: str, patience: float) -> None:
        while (wait := self._open_at.get(host, 0) - time.monotonic()) > 0:
            if wait > patience:
                raise Unreachable(f"{host} allows no more requests for {wait:,.0f} s.")
            await asyncio.sleep(wait)

    async def _get_once(
        self, host: str, url: str, query: dict[str, Any], limits: int
    ) -> tuple[int, bytes]:
        given = {name: value for name, value in query.items() if value is not None}
        body = bytearray()
        self.requests += 1
        self._in_flight[host] += 1
        try:
            async with (
                asyncio.timeout(_REQUEST_SECONDS),
                self._http.stream("GET", url, params=given) as answer,
            ):
                self._heed_limit(host, answer, limits)
                async for chunk in answer.aiter_bytes():
                    body += chunk
                    if len(body) > _LARGEST_ANSWER:
                        raise BadAnswer(f"{host} sent an answer that is too large.")
        finally:
            self._in_flight[host] -= 1
        return answer.status_code, bytes(body)

    def _heed_limit(self, host: str, answer: httpx.Response, limits: int) -> None:
        """Close a host to all requests when it says so, or when its allowance is used up."""
        wait, reset, remaining = (
            _number(answer.headers.get(name))
            for name in ("Retry-After", "RateLimit-Reset", "RateLimit-Remaining")
        )
        until_reset = reset - time.time() if reset and reset > time.time() else None
        if answer.status_code == 429:
            wait = wait or until_reset or min(2.0**limits, 60)
        elif remaining is not None and remaining < self._in_flight[host]:
            wait = until_reset
        elif answer.status_code != 503:
            return
        if not wait:
            return
        open_at = time.monotonic() + min(wait + 0.1, _LONGEST_WAIT)
        was_open_at = max(self._open_at.get(host, 0), time.monotonic())
        if open_at > was_open_at + 5:
            self._observer.note(
                f"{host} limits requests: waiting {min(wait, _LONGEST_WAIT):.0f} s."
            )
        self._open_at[host] = max(open_at, was_open_at)


def readable(items: Iterable[Raw], shape: type[T]) -> list[T]:
    return [item for raw in items if (item := decode(raw, shape)) is not None]


async def for_each(items: Iterable[T], work: Callable[[T], Awaitable[None]]) -> None:
    """Do `work` on every item, a few at a time. The first error stops it all, and is raised."""
    queue = iter(items)

    async def worker() -> None:
        for item in queue:
            await work(item)

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(AT_ONCE):
                group.create_task(worker())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


def _number(header: str | None) -> float | None:
    try:
        number = float(header or "")
    except ValueError:
        return None
    return number if 0 <= number < math.inf else None


def _bad_answer(host: str, status: int, body: bytes) -> BadAnswer:
    if status == 200:
        return BadAnswer(f"{host} sent an answer that is not Bluesky's.")
    problem = decode(body, _Problem) or _Problem()
    cause = f"HTTP {status} {problem.message or problem.error}"[:200].strip().rstrip(".")
    return (Refused if status == 400 else BadAnswer)(f"{host} answered {cause}.")
