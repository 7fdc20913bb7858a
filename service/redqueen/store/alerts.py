"""Stored alerts, and the bell that tells every worker to look for new ones."""

import hashlib
from collections.abc import AsyncIterator, Sequence
from typing import Any

from redqueen.store import records
from redqueen.store.connection import SOCKET_TIMEOUT, bounded
from redqueen.store.partition import Command, Partition, in_slices
from redqueen.store.records import Alert, State
from redqueen.store.transaction import Transaction

ALERTS_KEPT = 10_000
_RINGS_KEPT = 5_000


def save_alert(transaction: Transaction, alert: Alert) -> None:
    transaction.write("HSET", transaction.key("alerts"), alert.number, records.encode(alert))


def add_alert(transaction: Transaction, alert: Alert) -> None:
    save_alert(transaction, alert)
    if alert.number > ALERTS_KEPT:
        transaction.write("HDEL", transaction.key("alerts"), alert.number - ALERTS_KEPT)
    ring(transaction)


def oldest_kept(state: State) -> int:
    return max(state.alerts - ALERTS_KEPT, 0) + 1


async def read_alerts(
    partition: Partition, broadcaster: str, numbers: Sequence[int]
) -> tuple[State | None, list[Alert]]:
    """Those of the alerts that are kept, and the state at the same moment."""
    key = partition.keys.of
    reads: list[Command] = [("HGET", key("head", broadcaster), "state")]
    reads += (("HMGET", key("alerts", broadcaster), *part) for part in in_slices(numbers))
    _, (state, *found) = await partition.read(*reads)
    alerts = [records.decode_alert(alert) for part in found for alert in part if alert]
    return records.decode_state(state) if state else None, alerts


def bell_name(broadcaster: str) -> bytes:
    """The bell outlives a deleted broadcaster, so it holds a digest and not the id."""
    return hashlib.blake2b(broadcaster.encode(), digest_size=8).digest()


def ring(transaction: Transaction) -> None:
    # Entries count 1-0, 1-1, 1-2..., so that a listener can tell when it missed some.
    bell = transaction.partition.keys.bell
    fields = "b", bell_name(transaction.id), "v", transaction.new_version
    transaction.write("XADD", bell, "MAXLEN", "~", _RINGS_KEPT, "1-*", *fields)


async def listen(partition: Partition) -> AsyncIterator[list[tuple[bytes, str]] | None]:
    """Yields bell names with the versions that rang them, or None if some may have been missed."""
    bell, heard = partition.keys.bell, None
    while True:
        _, (newest,) = await partition.read(("XREVRANGE", bell, "+", "-", "COUNT", 1))
        last = _ring_number(newest[0][0]) if newest else -1
        if heard is None or last < heard:  # just started, or Redis lost its latest writes
            heard = last
            yield None
        while rings := await _rings_after(partition, heard):
            missed = _ring_number(rings[0][0]) != heard + 1
            heard = _ring_number(rings[-1][0])
            yield None if missed else [(each[b"b"], each[b"v"].decode()) for _, each in rings]


async def _rings_after(partition: Partition, heard: int) -> Any:
    after = {partition.keys.bell: f"1-{heard}" if heard >= 0 else "0-0"}
    client: Any = partition.client
    async with bounded():
        streams = await client.xread(after, count=1000, block=int(SOCKET_TIMEOUT * 500))
    return streams[0][1] if streams else []


def _ring_number(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[2])
