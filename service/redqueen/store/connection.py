"""Clients for a single server, a Sentinel group or a cluster, with every wait bounded."""

import asyncio
import contextlib
import re
import tempfile
import time
from collections.abc import AsyncIterator
from typing import Any, cast
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    ConnectionError,
    MasterDownError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
)

Client = Redis | RedisCluster
REDIS_ERRORS = (RedisError, RedisClusterException, OSError)
SOCKET_TIMEOUT = 5.0
_DISK_PROBE = bytes(256 << 10)


class Unavailable(Exception):
    """Redis did not answer, or refused. A write may have happened; repeating it is safe."""


@contextlib.asynccontextmanager
async def bounded() -> AsyncIterator[None]:
    """Bound a call to Redis in time, and turn its failures into `Unavailable`."""
    try:
        async with asyncio.timeout(SOCKET_TIMEOUT + 1):
            yield
    except REDIS_ERRORS as error:
        raise Unavailable(_cause(error)) from error


def _cause(error: Exception) -> str:
    if isinstance(error, OutOfMemoryError):
        return "it is out of memory: raise its maxmemory, or lower --log-size"
    if isinstance(error, ReadOnlyError):
        return "it is a read-only replica: the address must lead to the primary"
    if str(error).startswith("MISCONF"):
        return f"it cannot write to its disk, which may be full: {error}"
    return f"{type(error).__name__}: {words_of(error) or 'no answer'}"


def words_of(error: Exception) -> str:
    """Without the page of options that the library prints for each Sentinel."""
    return re.sub(r"<redis\..*?>\)>\)> - ", "", str(error))


class Server(Redis):
    """A client of one address, behind which a failover may put another server."""

    data_dir: str | None = None  # the embedded store's

    async def execute_command(self, *words: Any, **options: Any) -> Any:
        send: Any = super().execute_command
        began = time.monotonic()
        try:
            return await send(*words, **options)
        except (ReadOnlyError, MasterDownError):
            await self._drop_connections()
            return await send(*words, **options)  # safe, as the first was refused whole
        except asyncio.CancelledError:
            if time.monotonic() - began > SOCKET_TIMEOUT:  # the idle ones may be dead as well
                await self._drop_connections()
            raise
        except ConnectionError as error:
            # A server that syncs every write exits when it cannot, and so never says why.
            if trouble := self.disk_trouble():
                raise Unavailable(trouble) from error
            raise

    def disk_trouble(self) -> str | None:
        """Why the embedded store cannot write to its folder, if it cannot."""
        return disk_trouble(self.data_dir) if self.data_dir else None

    async def _drop_connections(self) -> None:
        pool: Any = self.connection_pool
        await pool.update_active_connections_for_reconnect()
        with contextlib.suppress(*REDIS_ERRORS):
            await pool.disconnect(inuse_connections=False)


def disk_trouble(folder: str) -> str | None:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(_DISK_PROBE)
    except OSError as error:
        return f"it cannot write to the disk of its data folder: {error.strerror}"
    return None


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
    address, _, query = url.partition("?")
    given = dict(parse_qsl(query))
    data_dir = given.pop("data_dir", None)
    server = cast(Server, Server.from_url(f"{address}?{urlencode(given)}", **options))
    server.data_dir = data_dir
    return server


def _through_sentinels(url: str) -> Redis:
    """redis[s]+sentinel://[user:password@]host:port[,host:port]/name[/db][?options]"""
    parts = urlsplit(url)
    login, at, hosts = parts.netloc.rpartition("@")
    name, _, database = parts.path.strip("/").partition("/")
    options: dict[str, Any] = dict(parse_url(f"redis://{login}{at}host/{database}?{parts.query}"))
    options.pop("host")
    sentinel_login = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    if parts.scheme.startswith("rediss"):
        options["ssl"] = True
    tls = {key: value for key, value in options.items() if key.startswith("ssl")}
    addresses = [urlsplit("//" + host) for host in hosts.split(",")]
    sentinels = Sentinel(
        [(address.hostname or "", address.port or 26379) for address in addresses],
        sentinel_kwargs=_options() | tls | sentinel_login | {"socket_timeout": 1.0},
    )
    primary: Redis = sentinels.master_for(name, **(_options() | options))
    return primary
