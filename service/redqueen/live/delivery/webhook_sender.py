"""One HTTP request to a webhook, and what its answer says."""

import asyncio
import contextlib
import re
import time
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import NamedTuple

import httpx

from redqueen.live.delivery.guard import Guard, PrivateAddress, Resolver, guarded_client, resolve
from redqueen.live.errors import Invalid

TIMEOUT = 15.0  # the least that Standard Webhooks advises
_BODY_KEPT = 200
_BODY_SECONDS = 1.0
_LONGEST_WAIT = 7 * 86_400.0


class Reply(NamedTuple):
    status: int | None
    error: str | None
    retry_after: float = 0.0


def retry_after(headers: httpx.Headers) -> float:
    """The seconds that Retry-After asks for, as a number or as any of HTTP's three dates."""
    text = headers.get("retry-after", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", text, re.ASCII):
        return min(float(text), _LONGEST_WAIT)
    if (until := _http_date(text)) is None:
        return 0.0
    # The receiver's clock may differ from ours. Its own Date is whole seconds, so that errs late.
    now = _http_date(headers.get("date", "")) or time.time()
    return min(max(until - now, 0.0), _LONGEST_WAIT)


def _http_date(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


async def _start_of_body(response: httpx.Response) -> str:
    start = b""
    with contextlib.suppress(TimeoutError, httpx.HTTPError):
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in response.aiter_raw():  # raw, so that nothing can inflate
                if len(start := start + chunk) >= _BODY_KEPT:
                    break
    text = start[:_BODY_KEPT].decode(errors="ignore")
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


class Sender:
    def __init__(self, allow_private: bool, resolver: Resolver = resolve) -> None:
        self._allow_private = allow_private
        self._resolver = resolver

    @cached_property
    def _client(self) -> httpx.AsyncClient:
        return guarded_client(self._allow_private, self._resolver)

    async def check(self, text: str) -> None:
        """Refuse a URL that cannot work. A name that does not resolve yet may do so later."""
        try:
            url = httpx.URL(text)
            if url.scheme not in ("http", "https") or not url.host or (url.port or 1) >> 16:
                raise ValueError
            if not self._allow_private:
                async with asyncio.timeout(3):
                    await Guard(False, self._resolver).addresses(url)
        except PrivateAddress as error:
            raise Invalid(f"url: {error}") from None
        except (httpx.InvalidURL, ValueError):  # whose words may hold a part of a password
            raise Invalid(
                "url: give a whole address that starts with https:// or http://, "
                "and percent-encode any password in it"
            ) from None
        except OSError:
            pass

    async def send(self, url: str, headers: dict[str, str], body: bytes) -> Reply:
        timeout = httpx.Timeout(TIMEOUT, connect=TIMEOUT / 3)
        headers = headers | {"accept-encoding": "identity"}
        try:
            async with (
                asyncio.timeout(TIMEOUT),
                self._client.stream(
                    "POST", url, headers=headers, content=body, timeout=timeout
                ) as response,
            ):
                if response.is_success:
                    return Reply(response.status_code, None)
                error = f"HTTP {response.status_code}"
                if response.is_redirect:
                    error += "; redirects are not followed"
                elif said := await _start_of_body(response):
                    error += f": {said}"
                return Reply(response.status_code, error, retry_after(response.headers))
        except (TimeoutError, httpx.TimeoutException):
            return Reply(None, "timed out")
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as failure:
            return Reply(None, str(failure)[:200] or type(failure).__name__)
