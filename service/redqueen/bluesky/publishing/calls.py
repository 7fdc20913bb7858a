"""One call to a server, and what its answer means for a post. Nothing here tries twice."""

import asyncio
import math
import time
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import httpx
import msgspec

from redqueen.core.publishing import AccountBlocked, RateLimited, TryLater, Unanswered

SECONDS = 15.0
_LARGEST_ANSWER = 1 << 20
_LONGEST_WAIT = 86_400.0
_BLOCKED = {
    "AccountDeactivated",
    "AccountTakedown",
    "RepoDeactivated",
    "RepoSuspended",
    "RepoTakendown",
}


class Answer(NamedTuple):
    host: str
    status: int
    body: dict[str, Any]

    @property
    def ok(self) -> bool:
        return self.status == 200

    @property
    def error(self) -> str:
        return self.text("error")

    @property
    def cause(self) -> str:
        said = self.text("message") or self.error or f"HTTP {self.status}"
        return " ".join(said.split())[:200].rstrip(".")

    def text(self, name: str) -> str:
        value = self.body.get(name)
        return value if isinstance(value, str) else ""

    def unexpected(self) -> TryLater:
        if self.ok:
            return Unanswered(f"{self.host} sent an answer that is not Bluesky's.")
        # A gateway's error does not tell whether the server behind it did the work.
        kind = Unanswered if self.status >= 500 or self.status < 300 else TryLater
        return kind(f"{self.host} answered: {self.cause}.")


async def call(
    http: httpx.AsyncClient, verb: str, url: str, seconds: float = SECONDS, **request: Any
) -> Answer:
    """Raises for a missing answer, a rate limit and a blocked account; returns any other."""
    host, body = httpx.URL(url).netloc.decode(), bytearray()
    # Unpacking would come before the limit on size.
    headers = {"Accept-Encoding": "identity", **request.pop("headers", {})}
    timeout = httpx.Timeout(None, connect=5)
    try:
        async with (
            asyncio.timeout(seconds),
            http.stream(verb, url, headers=headers, timeout=timeout, **request) as response,
        ):
            async for chunk in response.aiter_raw():
                body += chunk
                if len(body) > _LARGEST_ANSWER:
                    raise Unanswered(f"{host} sent an answer that is too large.")
    except ValueError as error:  # from the guard on addresses, before it connects
        raise AccountBlocked(f"The service address cannot be used: {error}.") from None
    except (httpx.ConnectError, httpx.ConnectTimeout) as error:
        raise TryLater(f"Cannot reach {host} ({str(error) or 'no answer in time'}).") from None
    except (httpx.HTTPError, OSError):
        raise Unanswered(f"{host} gave no answer.") from None
    answer = Answer(host, response.status_code, _json_object(body))
    if answer.status == 429:
        wait = _wait_asked_in(response.headers)
        raise RateLimited(f"{host} says that there are too many requests.", wait)
    if answer.error in _BLOCKED:
        raise AccountBlocked(f"Bluesky does not let this account post: {answer.cause}.")
    return answer


def _json_object(body: bytearray) -> dict[str, Any]:
    try:
        return msgspec.json.decode(body, type=dict[str, Any])
    except (ValueError, RecursionError):
        return {}


def _wait_asked_in(headers: httpx.Headers) -> float:
    retry_after, reset = headers.get("Retry-After"), headers.get("RateLimit-Reset", "")
    try:
        if retry_after and retry_after[0].isalpha():
            wait = parsedate_to_datetime(retry_after).timestamp() - time.time()
        else:
            wait = float(retry_after) if retry_after else float(reset) - time.time()
    except ValueError:
        return 0.0
    return min(max(wait, 0.0), _LONGEST_WAIT) if math.isfinite(wait) else 0.0
