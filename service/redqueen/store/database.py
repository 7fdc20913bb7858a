"""The store as a whole: its format and its partitions."""

import asyncio
import json
import logging
from dataclasses import dataclass, field
from typing import Any

from redqueen.store.connection import Client, bounded, connect
from redqueen.store.keys import Keys, partition_of
from redqueen.store.partition import Partition

log = logging.getLogger(__name__)

FORMAT = 2
_CALLS_AT_ONCE = 32


class StoreRefused(Exception):
    """The service cannot start on this store. The message is for the user."""


@dataclass(frozen=True)
class Location:
    """All that a worker needs to open the store, even while Redis is away."""

    url: str = field(repr=False)
    prefix: str
    cluster: bool
    partitions: int


class Store:
    def __init__(self, location: Location) -> None:
        self._location = location
        self.client = connect(location.url, location.cluster, caller_times_out=True)
        lane = asyncio.Semaphore(_CALLS_AT_ONCE)
        self.partitions = [
            Partition(self.client, Keys(location.prefix, index, location.partitions), index, lane)
            for index in range(location.partitions)
        ]

    def partition(self, broadcaster: str) -> Partition:
        return self.partitions[partition_of(broadcaster, len(self.partitions))]

    async def restore_format(self) -> None:
        """Mark the store again, in case Redis came back empty."""
        prefix = self._location.prefix
        async with bounded():
            if not await self.client.exists(f"{prefix}:format"):
                await stored_format(self.client, prefix, self._location.partitions)
                log.error(
                    "Redis has lost its data, and lost broadcasters get no alerts. Restore a "
                    "backup, and set appendonly yes and maxmemory-policy noeviction"
                )

    async def close(self) -> None:
        await self.client.aclose()


async def first_value(client: Client, key: str, candidate: str) -> str:
    # Reading first lets the service start on a Redis that is full.
    stored: Any = await client.get(key) or await client.set(key, candidate, nx=True, get=True)
    return stored.decode() if stored else candidate


async def mark_format(client: Client, location: Location, *, migrating: bool) -> None:
    mark = {"format": FORMAT, "partitions": location.partitions, "migrating": int(migrating)}
    await client.set(f"{location.prefix}:format", json.dumps(mark))


async def stored_format(client: Client, prefix: str, partitions: int) -> dict[str, int]:
    mark = json.dumps({"format": FORMAT, "partitions": partitions})
    stored: dict[str, int] = json.loads(await first_value(client, f"{prefix}:format", mark))
    return stored
