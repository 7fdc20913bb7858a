"""Clients for a single server, a Sentinel group or a cluster, with every wait bounded."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException, RedisError

Client = Redis | RedisCluster
REDIS_ERRORS = (RedisError, RedisClusterException, OSError)
SOCKET_TIMEOUT = 5.0


class Unavailable(Exception):
    """Redis did not answer, or refused. A write may have happened; repeating it is safe."""


@contextlib.asynccontextmanager
async def bounded() -> AsyncIterator[None]:
    """Bound a call to Redis in time, and turn its failures into `Unavailable`."""
    try:
        async with asyncio.timeout(SOCKET_TIMEOUT + 1):
            yield
    except REDIS_ERRORS as error:
        raise Unavailable(f"{type(error).__name__}: {str(error) or 'no answer'}") from error


def _options() -> dict[str, Any]:
    return {
        "protocol": 2,
        "socket_timeout": SOCKET_TIMEOUT,
        "socket_connect_timeout": 2.0,
        # A silent retry would run a script twice and report the second outcome.
        "retry": Retry(NoBackoff(), 0),
        "max_connections": 4096,  # never reached: partitions limit their own calls
    }


def connect(url: str, cluster: bool = False, *, caller_times_out: bool = False) -> Client:
    if cluster:
        # Keeping the given address lets the client find a cluster whose nodes were all replaced.
        return RedisCluster.from_url(
            url, dynamic_startup_nodes=False, require_full_coverage=False, **_options()
        )
    if urlsplit(url).scheme.endswith("+sentinel"):
        return _through_sentinels(url)
    # The client's own timeout doubles the cost of a call. Where it does not serve to notice a
    # failover, callers use `bounded` alone.
    options = _options()
    if caller_times_out:
        options["socket_timeout"] = None
    return Redis.from_url(url, **options)


def _through_sentinels(url: str) -> Redis:
    """redis[s]+sentinel://[user:password@]host:port[,host:port]/name[/db][?sentinel_password=]"""
    parts = urlsplit(url)
    login, at, hosts = parts.netloc.rpartition("@")
    name, _, database = parts.path.strip("/").partition("/")
    if not name or not hosts:
        raise ValueError("a Sentinel address looks like redis+sentinel://host:26379,host2/NAME")
    options: dict[str, Any] = dict(parse_url(f"redis://{login}{at}host/{database}?{parts.query}"))
    options.pop("host")
    password = options.pop("sentinel_password", None)
    if parts.scheme.startswith("rediss"):
        options["ssl"] = True
    tls = {key: value for key, value in options.items() if key.startswith("ssl")}
    addresses = [urlsplit("//" + host) for host in hosts.split(",")]
    sentinels = Sentinel(
        [(address.hostname or "", address.port or 26379) for address in addresses],
        sentinel_kwargs=_options() | tls | {"password": password, "socket_timeout": 1.0},
    )
    primary: Redis = sentinels.master_for(name, **(_options() | options))
    return primary


def without_secrets(url: str) -> str:
    scheme, separator, rest = url.partition("://")
    return scheme + separator + rest.rpartition("@")[2].partition("?")[0] if separator else "it"
