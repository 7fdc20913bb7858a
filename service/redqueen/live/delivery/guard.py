"""HTTP to addresses that users give, and the guard that keeps it out of private networks."""

import asyncio
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from http.cookiejar import CookieJar, DefaultCookiePolicy

import httpx

Resolver = Callable[[str], Awaitable[list[str]]]

_NAT64 = ipaddress.ip_network("64:ff9b::/96")
# Threads of their own, so that slow name servers cannot use up those that Redis look-ups need.
_lookups = ThreadPoolExecutor(32, "guard-dns")


class PrivateAddress(ValueError):
    """The message is for the user."""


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


class Guard(httpx.AsyncBaseTransport):
    """Connects to the very address that was checked, under the URL's own name."""

    def __init__(self, allow_private: bool, resolver: Resolver = resolve) -> None:
        self._allow_private = allow_private
        self._resolve = resolver

    @cached_property
    def _transport(self) -> httpx.AsyncHTTPTransport:
        # No reuse: a pool tells connections apart by address, and would send one name's request
        # over another's TLS session.
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        return httpx.AsyncHTTPTransport(limits=limits)

    async def addresses(self, url: httpx.URL) -> list[str]:
        addresses = await self._resolve(url.raw_host.decode())
        if not self._allow_private and not all(map(is_public, addresses)):
            raise PrivateAddress(
                f"{url.host} is a private, loopback or link-local address; "
                "start the service with --allow-private-webhooks to allow it"
            )
        return addresses

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        try:
            *earlier, last = await self.addresses(request.url)
        except OSError as error:
            raise httpx.ConnectError(str(error)) from None
        for address in earlier:
            try:
                return await self._send(request, address)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await self._send(request, last)

    async def _send(self, request: httpx.Request, address: str) -> httpx.Response:
        pinned = httpx.Request(
            request.method,
            request.url.copy_with(host=address),
            headers=request.headers,
            stream=request.stream,
            extensions={**request.extensions, "sni_hostname": request.url.raw_host.decode()},
        )
        return await self._transport.handle_async_request(pinned)


def guarded_client(allow_private: bool, resolver: Resolver = resolve) -> httpx.AsyncClient:
    """It keeps no cookies, and uses no proxy, which would look the name up again."""
    return httpx.AsyncClient(
        transport=Guard(allow_private, resolver),
        trust_env=False,
        cookies=CookieJar(DefaultCookiePolicy(allowed_domains=[])),
        headers={"User-Agent": "redqueen"},
    )
