"""Checks of the server under a store, before the service starts on it."""

import asyncio
import time
from typing import Any

from redis.asyncio import RedisCluster
from redis.exceptions import AuthenticationError, BusyLoadingError, ResponseError

from redqueen.store.connection import REDIS_ERRORS, Client, connect, without_secrets
from redqueen.store.database import FORMAT, Location, StoreRefused, first_value, stored_format

CLUSTER_PARTITIONS = 16
_PATIENCE = 5.0  # seconds for a server that is just starting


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
            stored = await stored_format(client, prefix, wanted)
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
            return await first_value(client, f"{location.prefix}:token", candidate)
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
