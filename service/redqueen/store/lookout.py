"""What the lookout needs of Redis: its lease, and news of the log and the checkpoints."""

from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from redqueen.core.zones import DAY
from redqueen.store import tables
from redqueen.store.connection import SOCKET_TIMEOUT, bounded
from redqueen.store.log import WORKER, Mark
from redqueen.store.partition import Partition, Script

LEASE_SECONDS = 1.5
LOG_SECONDS = 30 * DAY
CHANGES_AT_ONCE = 1_000

_LEASE = Script("lease", "allow-oom", uses=["log"])
_RELEASE = Script("release", "allow-oom", uses=["log"])
_NEWS = Script("news", "no-writes", uses=["log"])


class Progress(NamedTuple):
    done_until: float | None = None  # all that was due before this time has been done
    settled: int = 0  # no checkpoint lacks an earlier row,
    change: int = 0  # as far as the changes up to this number show


class News(NamedTuple):
    now: float
    mark: Mark
    last_change: int
    changed: dict[str, int]  # broadcaster -> the number of its last change, in that order


async def hold_lease(partition: Partition, progress: Progress, log_bytes: int) -> float | None:
    """Take or renew the lease, and trim the log.

    Returns the seconds since the last renewal by Redis's clock, or None if another worker has it.
    """
    report = progress.done_until or "", progress.settled, progress.change
    limits = log_bytes // tables.ROW.itemsize, LOG_SECONDS
    since = await partition.run(_LEASE, WORKER, LEASE_SECONDS, *report, *limits)
    return None if since is None else float(since)


async def release_lease(partition: Partition) -> None:
    await partition.run(_RELEASE, WORKER)


async def news(partition: Partition, after_change: float) -> News:
    now, mark, last_change, changed = await partition.run(_NEWS, after_change, CHANGES_AT_ONCE)
    numbers = zip(map(bytes.decode, changed[::2]), map(int, changed[1::2]), strict=True)
    return News(float(now), Mark.read(mark), last_change, dict(numbers))


async def nudges(partition: Partition) -> AsyncIterator[None]:
    """Yields whenever another worker has appended or committed."""
    client: Any = partition.client
    after = {partition.keys.nudge: b"0-0"}
    while True:
        async with bounded():
            streams = await client.xread(after, block=int(SOCKET_TIMEOUT * 500))
        if streams:
            after[partition.keys.nudge] = streams[0][1][-1][0]
            yield


async def overdue_by(partition: Partition) -> float:
    """How late the earliest timer is, or the lookout's work on unsettled rows, in seconds."""
    now, (earliest, (done, settled, end)) = await partition.read(
        ("ZRANGE", partition.keys.timers, 0, 0, "WITHSCORES"),
        ("HMGET", partition.keys.log, "done", "settled", "end"),
    )
    times = [now, *map(float, earliest[1:])]
    if done and settled != (end or b"0"):
        times.append(float(done) + LEASE_SECONDS)  # a report may be that old
    return now - min(times)
