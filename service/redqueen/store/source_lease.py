"""The lease on watching the sources, and what only its holder writes. All in the first partition.

sources-lease     hash: the worker, until when, and whether the reports are that worker's yet
sources-reports   hash: broadcaster -> Report
sources-memory    hash: the connector's own records
"""

import secrets
import time
from collections.abc import Mapping, Sequence

import msgspec

from redqueen.core.sources import Report
from redqueen.store.partition import Command, Partition, Script, flatten, in_slices
from redqueen.store.records import encode

SECONDS = 5.0

_LEASE = Script("sources_lease", "allow-oom")
_WRITE = Script("sources_write", "allow-oom")
_decode_report = msgspec.msgpack.Decoder(Report).decode


class LeaseLost(Exception):
    """Another worker watches the sources now."""


class Lease:
    """One worker's claim, for one run. It is also that run's `Memory`."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._worker = secrets.token_hex(8)
        self._key, self._reports, self._memory = (
            f"{partition.keys.base}sources-{name}" for name in ("lease", "reports", "memory")
        )
        self._good_until = 0.0

    async def look(self) -> tuple[bool, bool]:
        """Whether some worker holds the lease, and whether one has left anything behind."""
        now, (until, keys) = await self._partition.read(
            ("HGET", self._key, "until"), ("EXISTS", self._key, self._reports, self._memory)
        )
        return _stands(until, now), bool(keys)

    async def take(self) -> bool:
        return await self._claim("take")

    async def renew(self) -> None:
        if not await self._claim("renew"):
            raise LeaseLost

    async def confirm(self) -> None:
        """Before a write that Redis does not fence: the process may have been frozen."""
        if time.monotonic() > self._good_until:
            await self.renew()

    async def release(self) -> None:
        await self._run([("HSET", self._key, "until", 0)])

    async def clear(self) -> None:
        """Leave no trace, once there is no source."""
        await self._run([("UNLINK", self._key, self._reports, self._memory)])

    async def are_reports_current(self) -> bool:
        now, ((until, reported),) = await self._partition.read(
            ("HMGET", self._key, "until", "reported")
        )
        return _stands(until, now) and bool(reported)

    async def reports(self, ids: Sequence[str]) -> list[Report | None]:
        found = await self._fields(self._reports, ids)
        return [_decode_report(report) if report else None for report in found]

    async def reported(self) -> list[str]:
        return await self._names(self._reports)

    async def report(self, reports: Mapping[str, Report | None]) -> None:
        records = {id_: encode(report) if report else None for id_, report in reports.items()}
        await self._run([*_set(self._reports, records), ("HSET", self._key, "reported", 1)])

    async def names(self) -> list[str]:
        return await self._names(self._memory)

    async def read(self, names: Sequence[str]) -> list[bytes | None]:
        return await self._fields(self._memory, names)

    async def write(self, records: Mapping[str, bytes | None]) -> None:
        await self._run(_set(self._memory, records))

    async def _claim(self, how: str) -> bool:
        began = time.monotonic()
        if held := await self._partition.run(_LEASE, self._key, self._worker, SECONDS, how):
            self._good_until = began + SECONDS
        return bool(held)

    async def _names(self, key: str) -> list[str]:
        _, (names,) = await self._partition.read(("HKEYS", key))
        return [name.decode() for name in names]

    async def _fields(self, key: str, names: Sequence[str]) -> list[bytes | None]:
        found: list[bytes | None] = []
        for some in in_slices(names):
            found += (await self._partition.read(("HMGET", key, *some)))[1][0]
        return found

    async def _run(self, commands: Sequence[Command]) -> None:
        if not await self._partition.run(_WRITE, self._key, self._worker, *flatten(commands)):
            raise LeaseLost


def _stands(until: bytes | None, now: float) -> bool:
    """The same test as in the script."""
    return 0 < float(until or 0) - now < 2 * SECONDS


def _set(key: str, fields: Mapping[str, bytes | None]) -> list[Command]:
    return [("HDEL", key, k) if v is None else ("HSET", key, k, v) for k, v in fields.items()]
