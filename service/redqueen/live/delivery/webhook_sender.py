"""One HTTP request to a webhook, and the guard that keeps it out of private networks."""

import asyncio
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple

import httpx

from redqueen.live.errors import Invalid

TIMEOUT = 10.0
Resolver = Callable[[str], Awaitable[list[str]]]

_NAT64 = ipaddress.ip_network("64:ff9b::/96")
# Threads of their own, so that slow name servers cannot use up those that Redis look-ups need.
_lookups = ThreadPoolExecutor(32, "webhook-dns")


class Reply(NamedTuple):
    status: int | None
    error: str | None
    retry_after: float = 0.0


async def resolve(host: str) -> list[str]:
    found = await asyncio.get_running_loop().run_in_executor(
        _lookups, lambda: socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    )
    return list(dict.fromkeys(str(address[4][0]) for address in found))


def is_public(text: str) -> bool:
    address = ipaddress.ip_address(text)
    if isinstance(address, ipaddress.IPv6Address):
        translated = ipaddress.IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else None
        if inner := address.ipv4_mapped or address.sixtofour or translated:
            address = inner
        elif address.is_site_local:
            return False
    return address.is_global and not address.is_multicast and not address.is_reserved


class Sender:
    def __init__(self, allow_private: bool, resolver: Resolver = resolve) -> None:
        self._allow_private = allow_private
        self._resolve = resolver

    @cached_property
    def _client(self) -> httpx.AsyncClient:
        # No proxy, which would look the name up again. No reuse: a pool tells connections apart
        # by address, and would send one name's request over another's TLS session.
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        transport = httpx.AsyncHTTPTransport(limits=limits)
        return httpx.AsyncClient(transport=transport, trust_env=False, timeout=TIMEOUT)

    async def check(self, text: str) -> None:
        """Refuse a URL that cannot work. A name that does not resolve yet may do so later."""
        try:
            url = httpx.URL(text)
            if url.scheme not in ("http", "https") or not url.host or (url.port or 1) >> 16:
                raise ValueError("give an address that starts with https:// or http://")
            if not self._allow_private:
                async with asyncio.timeout(3):
                    await self._addresses(url)
        except (httpx.InvalidURL, ValueError) as error:
            raise Invalid(f"url: {error}") from None
        except OSError:
            pass

    async def send(self, text: str, headers: dict[str, str], body: bytes) -> Reply:
        try:
            async with asyncio.timeout(TIMEOUT):
                url = httpx.URL(text)
                *earlier, last = await self._addresses(url)
                for address in earlier:
                    try:
                        return await self._post(url, address, headers, body)
                    except (httpx.ConnectError, httpx.ConnectTimeout):
                        continue
                return await self._post(url, last, headers, body)
        except (TimeoutError, httpx.TimeoutException):
            return Reply(None, "timed out")
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            return Reply(None, str(error)[:200] or type(error).__name__)

    async def _addresses(self, url: httpx.URL) -> list[str]:
        addresses = await self._resolve(url.raw_host.decode())
        if not self._allow_private and not all(map(is_public, addresses)):
            raise ValueError(
                f"{url.host} is a private, loopback or link-local address; "
                "start the service with --allow-private-webhooks to allow it"
            )
        return addresses

    async def _post(
        self, url: httpx.URL, address: str, headers: dict[str, str], body: bytes
    ) -> Reply:
        """Connect to the very address that was checked, under the URL's own name."""
        request = httpx.Request(
            "POST",
            url.copy_with(host=address),
            headers=headers | {"host": url.netloc.decode()},
            content=body,
            extensions={
                "sni_hostname": url.raw_host.decode(),
                "timeout": httpx.Timeout(TIMEOUT, connect=TIMEOUT / 2).as_dict(),
            },
        )
        response = await self._client.send(request, stream=True, follow_redirects=False)
        await response.aclose()
        self._client.cookies.clear()
        if response.is_success:
            return Reply(response.status_code, None)
        wait = response.headers.get("retry-after", "")
        note = "; redirects are not followed" if response.is_redirect else ""
        error = f"HTTP {response.status_code}{note}"
        return Reply(response.status_code, error, float(wait[:9]) if wait.isdecimal() else 0.0)
