"""The store as a whole: its format, its partitions, and checks of the server under it."""

import asyncio
import json
import time
from dataclasses import dataclass
from typing import Any

from redis.asyncio import RedisCluster
from redis.exceptions import AuthenticationError, BusyLoadingError, ResponseError

from redqueen.store.connection import REDIS_ERRORS, Client, bounded, connect, without_secrets
from redqueen.store.keys import Keys, partition_of
from redqueen.store.partition import Partition

FORMAT = 1
CLUSTER_PARTITIONS = 16
_CALLS_AT_ONCE = 32
_PATIENCE = 5.0  # seconds for a server that is just starting


class StoreRefused(Exception):
    """The service cannot start on this store. The message is for the user."""


@dataclass(frozen=True)
class Location:
    """All that a worker needs to open the store, even while Redis is away."""

    url: str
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
        async with bounded():
            await _stored_format(self.client, self._location.prefix, self._location.partitions)

    async def close(self) -> None:
        await self.client.aclose()


async def prepare(url: str, prefix: str, partitions: int | None) -> tuple[Location, list[str]]:
    """Check the server and the store's format, marking a new store. Also returns warnings."""
    try:
        info = await _first_contact(url)
        version = str(info.get("redis_version", "0"))
        if int(version.split(".")[0]) < 7:
            raise StoreRefused(f"Redis {version} is too old: use Redis 7 or later, or Valkey")
        if info.get("redis_mode", info.get("server_mode")) == "sentinel":
            raise StoreRefused("that is a Sentinel: use redis+sentinel://host:port/NAME")
        cluster = bool(info.get("cluster_enabled"))
        async with connect(url, cluster) as client:
            wanted = partitions or (CLUSTER_PARTITIONS if cluster else 1)
            stored = await _stored_format(client, prefix, wanted)
            warnings = await _warnings(client, info)
    except (*REDIS_ERRORS, ValueError, TypeError) as error:
        raise StoreRefused(f"cannot use Redis at {without_secrets(url)}: {error}") from error
    if stored["format"] > FORMAT:
        raise StoreRefused(
            f"the store has format {stored['format']}, newer than this version's {FORMAT}: "
            "upgrade redqueen"
        )
    if partitions and partitions != stored["partitions"]:
        raise StoreRefused(f"the store has {stored['partitions']} partitions, which cannot change")
    return Location(url, prefix, cluster, stored["partitions"]), warnings


async def keep_token(location: Location, candidate: str) -> str:
    """The main token stored here; `candidate` becomes it if there is none."""
    try:
        async with connect(location.url, location.cluster) as client:
            return await _first_value(client, f"{location.prefix}:token", candidate)
    except REDIS_ERRORS as error:
        raise StoreRefused(f"cannot store a token: {error}") from error


async def _first_contact(url: str) -> dict[str, Any]:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            async with connect(url) as client:
                await client.ping()
                info: dict[str, Any] = await client.info()
                return info
        except BusyLoadingError:
            deadline = time.monotonic() + _PATIENCE
        except (AuthenticationError, ResponseError):
            raise
        except REDIS_ERRORS:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(0.1)


async def _first_value(client: Client, key: str, candidate: str) -> str:
    # Reading first lets the service start on a Redis that is full.
    stored: Any = await client.get(key) or await client.set(key, candidate, nx=True, get=True)
    return stored.decode() if stored else candidate


async def _stored_format(client: Client, prefix: str, partitions: int) -> dict[str, int]:
    mark = json.dumps({"format": FORMAT, "partitions": partitions})
    stored: dict[str, int] = json.loads(await _first_value(client, f"{prefix}:format", mark))
    return stored


async def _warnings(client: Client, info: dict[str, Any]) -> list[str]:
    servers = [info]
    if isinstance(client, RedisCluster):
        servers = [await client.info(target_nodes=node) for node in client.get_primaries()]
    warnings = []
    if policies := {s.get("maxmemory_policy", "noeviction") for s in servers} - {"noeviction"}:
        warnings.append(
            f"Redis may evict keys (maxmemory-policy {', '.join(sorted(policies))}), which would "
            "lose timers and ranks: set maxmemory-policy noeviction"
        )
    if not all(server.get("aof_enabled") for server in servers):
        warnings.append(
            "Redis keeps nothing on disk but snapshots, if any (no AOF persistence), so a crash "
            "loses events and can repeat an alert: set appendonly yes"
        )
    return warnings
