"""Bluesky, as a network whose accounts the service can watch."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from redqueen.bluesky import leases
from redqueen.bluesky.audiences import Audiences
from redqueen.bluesky.errors import Refused, Unreachable, inactive, no_followers
from redqueen.bluesky.format_one import FormatOne
from redqueen.bluesky.identifiers import parse_actor
from redqueen.bluesky.network import Account, Network, addresses
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.saved import Saved
from redqueen.bluesky.stream import PUBLIC_HOSTS, Host
from redqueen.bluesky.watch import Watcher
from redqueen.bluesky.xrpc import tls_context
from redqueen.core.sources import Found, Memory, Sink

STREAM_TIMEOUT = 30.0

_FIND_SECONDS = 9.0
_COUNT_SECONDS = 3.0


class Bluesky:
    """It contacts nothing until it is asked to find or to watch an account."""

    network = "bluesky"

    def __init__(
        self,
        api_url: str | None,
        plc_url: str | None,
        jetstream_urls: Sequence[str],
        stream_timeout: float | None,
        observer: Observer,
    ) -> None:
        self.api_url, self._directory = addresses(api_url, plc_url)
        self.earlier: FormatOne | None = None
        self._hosts = [Host(url) for url in jetstream_urls or PUBLIC_HOSTS]
        self._stream_timeout = stream_timeout or STREAM_TIMEOUT
        self._observer = observer

    @property
    def options(self) -> Mapping[str, object]:
        return {
            "api_url": self.api_url,
            "plc_url": self._directory,
            "jetstream_urls": [host.url for host in self._hosts],
            "stream_timeout": self._stream_timeout,
        }

    def inherit_from(self, data_dir: Path, server: str | None = None) -> None:
        """Take over an account's audience and cursor, where format 1 has them in this folder."""
        self.earlier = FormatOne(data_dir, self.api_url, server)

    async def find(self, account: str) -> Found:
        actor = parse_actor(account)
        async with await self._open() as network:
            try:
                async with asyncio.timeout(_FIND_SECONDS):
                    found = await network.find(actor)
            except TimeoutError:
                raise Unreachable(f"No answer came in {_FIND_SECONDS:.0f} seconds.") from None
            followers = None
            with suppress(TimeoutError):  # the load will tell
                async with asyncio.timeout(_COUNT_SECONDS):
                    followers = await _count_followers(network, found)
        return Found(found.did, found.handle, followers)

    async def run(self, sink: Sink, memory: Memory) -> None:
        while sources := await sink.sources():
            await leases.hold_all(sink, (source.id for source in sources))
            async with await self._open() as network:
                audiences = Audiences(network, sink, self.earlier, self._observer)
                saved = Saved(memory, await memory.names(), audiences.followers)
                position = await audiences.restore(sources, saved)
                watcher = Watcher(audiences, sink, saved, self._observer)
                await watcher.run(self._hosts, position, self._stream_timeout)

    async def _open(self) -> Network:
        await asyncio.to_thread(tls_context)
        return Network(self.api_url, self._directory, self._observer)


async def _count_followers(network: Network, account: Account) -> int | None:
    profile = (await network.profiles([account.did])).get(account.did)
    if profile and profile.followers:
        return profile.followers
    try:
        async for page, _ in network.followers(account.did, None):
            if page:
                return None
    except Refused:
        raise inactive(account.handle) from None
    raise no_followers(account.handle)
