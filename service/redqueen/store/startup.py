"""Checks of the server under a store, before the service starts on it."""

import asyncio
import time
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import RedisCluster
from redis.exceptions import AuthenticationError, BusyLoadingError, NoPermissionError, ResponseError

from redqueen.store.addresses import MALFORMED, hide_passwords, is_well_formed, without_secrets
from redqueen.store.connection import REDIS_ERRORS, Client, Unavailable, connect, words_of
from redqueen.store.database import (
    FORMAT,
    Location,
    Store,
    StoreRefused,
    first_value,
    stored_format,
)

CLUSTER_PARTITIONS = 16
LEAST_PERMISSIONS = (
    "~PREFIX:* +@read +@write -@dangerous +eval +evalsha +time +ping +select "
    "+command +cluster|slots +asking"
)
_PATIENCE = 5.0  # seconds for a server that is just starting


async def prepare(url: str, prefix: str, partitions: int | None) -> tuple[Location, list[str]]:
    """Check the server and the store's format, marking a new store. Also returns warnings."""
    if not is_well_formed(url):
        raise StoreRefused(f"cannot use Redis: {MALFORMED}")
    parts = urlsplit(url)
    if parts.scheme.endswith("+sentinel") and not (parts.netloc and parts.path.strip("/")):
        raise StoreRefused("a Sentinel address looks like redis+sentinel://host:26379,host2/NAME")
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
            await _check_scripts(Location(url, prefix, cluster, wanted))
            stored = await stored_format(client, prefix, wanted)
            warnings = await _warnings(client, info)
    except (*REDIS_ERRORS, Unavailable, ValueError, TypeError) as error:
        raise StoreRefused(
            f"cannot use Redis at {without_secrets(url)}: {_why(url, error)}"
        ) from None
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


def _why(url: str, error: Exception) -> str:
    cause = hide_passwords(url, words_of(error))
    if isinstance(error, TypeError) and "password=" in url:  # the "option" may be a part of it
        return MALFORMED
    if isinstance(error, NoPermissionError):
        return f"{cause}. The Redis user needs {LEAST_PERMISSIONS}"
    if "mismatch" in cause and "certificate" in cause:
        return f"{cause} If a cluster's nodes announce IP addresses, add ?ssl_check_hostname=false"
    if "+sentinel:" in url and "AuthenticationError" in cause:
        return "the Sentinels refuse the login: add ?sentinel_username=USER&sentinel_password=..."
    return cause


async def _check_scripts(location: Location) -> None:
    """Scripts make their keys' names themselves, which some servers do not allow."""
    store = Store(location)
    try:
        await store.partitions[0].read(("EXISTS", store.partitions[0].keys.base + "probe"))
    except Unavailable as error:
        if "undeclared" in str(error) or "declared key" in str(error):
            raise StoreRefused(
                "this server insists that scripts declare every key, which redqueen's do not: "
                f"use Redis or Valkey ({error})"
            ) from None
        if isinstance(error.__cause__, NoPermissionError):
            raise error.__cause__ from None
        if type(error.__cause__) is ResponseError:  # and not a state that will pass
            raise
    finally:
        await store.close()


async def _describe(client: Client) -> dict[str, Any]:
    """INFO, or for a user who may not call it, the little that HELLO says."""
    try:
        info: dict[str, Any] = await client.info()
    except ResponseError:
        send: Any = client.execute_command
        words = [
            word.decode() if isinstance(word, bytes) else word for word in await send("HELLO", 2)
        ]
        hello = dict(zip(words[::2], words[1::2], strict=True))
        mode = hello["mode"]
        return {
            "redis_version": hello["version"],
            "redis_mode": mode,
            "cluster_enabled": mode == "cluster",
        }
    return info


async def _first_contact(url: str) -> dict[str, Any]:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            async with connect(url) as client:
                await client.ping()
                return await _describe(client)
        except BusyLoadingError:
            deadline = time.monotonic() + _PATIENCE
        except (AuthenticationError, ResponseError):
            raise
        except REDIS_ERRORS:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(0.1)


async def _warnings(client: Client, info: dict[str, Any]) -> list[str]:
    if "aof_enabled" not in info:
        return [
            "Redis does not let this user call INFO, so check for yourself that it has "
            "appendonly yes and maxmemory-policy noeviction, or allow +info"
        ]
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
