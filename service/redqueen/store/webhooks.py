"""Webhooks, their durable queue of deliveries, and their recent attempts."""

import math
from typing import NamedTuple

import msgspec

from redqueen.store import records
from redqueen.store.partition import Partition, Script
from redqueen.store.records import Alert, Attempt, State, Webhook
from redqueen.store.transaction import Transaction

ATTEMPTS_KEPT = 50
_CLAIM = Script("claim", "allow-oom")
_ATTEMPTED = Script("attempted", "allow-oom")


class Delivery(NamedTuple):
    broadcaster: str
    webhook: str
    alert: int
    failures: int = 0


class Job(NamedTuple):
    """What a delivery refers to, as it stands now."""

    now: float
    state: State
    settings: bytes
    webhook: Webhook
    alert: Alert | None


def add(transaction: Transaction, webhook: Webhook) -> None:
    transaction.write("HSET", transaction.key("webhooks"), webhook.id, records.encode(webhook))


def remove(transaction: Transaction, webhook: str) -> None:
    """Its queued deliveries are dropped as they fall due, or by `drop_deliveries`."""
    transaction.write("HDEL", transaction.key("webhooks"), webhook)
    transaction.write("UNLINK", transaction.key(f"attempts-{webhook}"))


async def drop_deliveries(partition: Partition, webhook: str) -> None:
    queue, cursor = partition.keys.deliveries, b""
    while cursor != b"0":
        scan = ("ZSCAN", queue, cursor or 0, "MATCH", f"*{webhook}*", "COUNT", 1000)
        _, ((cursor, found),) = await partition.read(scan)
        if found:
            await partition.write(("ZREM", queue, *found[::2]))


async def registered(partition: Partition, broadcaster: str) -> list[Webhook]:
    _, (stored,) = await partition.read(("HVALS", partition.keys.of("webhooks", broadcaster)))
    found = [msgspec.msgpack.decode(webhook, type=Webhook) for webhook in stored]
    return sorted(found, key=lambda webhook: webhook.created_at)


async def attempts(partition: Partition, broadcaster: str, webhook: str) -> list[Attempt]:
    key = partition.keys.of(f"attempts-{webhook}", broadcaster)
    _, (stored,) = await partition.read(("LRANGE", key, 0, -1))
    return [msgspec.msgpack.decode(attempt, type=Attempt) for attempt in stored]


def enqueue(transaction: Transaction, state: State, alert: Alert) -> None:
    for webhook in state.webhooks:
        delivery = records.encode(Delivery(transaction.id, webhook, alert.number))
        transaction.write("ZADD", transaction.partition.keys.deliveries, alert.fired_at, delivery)


async def claim(partition: Partition, limit: int, lease: float) -> tuple[list[Delivery], float]:
    """Lease due deliveries. Also returns the seconds until the next one is due."""
    now, due, earliest = await partition.run(_CLAIM, limit, lease)
    wait = float(earliest[1]) - float(now) if earliest else math.inf
    return [msgspec.msgpack.decode(delivery, type=Delivery) for delivery in due], wait


async def load_job(partition: Partition, delivery: Delivery) -> Job | None:
    key, broadcaster = partition.keys.of, delivery.broadcaster
    now, ((state, settings), webhook, alert) = await partition.read(
        ("HMGET", key("head", broadcaster), "state", "settings"),
        ("HGET", key("webhooks", broadcaster), delivery.webhook),
        ("HGET", key("alerts", broadcaster), delivery.alert),
    )
    if not state or not webhook:
        return None
    return Job(
        now,
        records.decode_state(state),
        settings,
        msgspec.msgpack.decode(webhook, type=Webhook),
        records.decode_alert(alert) if alert else None,
    )


async def finish(
    partition: Partition, delivery: Delivery, attempt: Attempt | None, retry_in: float | None = None
) -> None:
    """Note the attempt, if one was made, and drop the delivery or queue it again."""
    again = delivery._replace(failures=delivery.failures + bool(attempt))
    await partition.run(
        _ATTEMPTED,
        delivery.broadcaster,
        delivery.webhook,
        records.encode(attempt) if attempt else "",
        ATTEMPTS_KEPT,
        records.encode(delivery),
        "" if retry_in is None else records.encode(again),
        retry_in or 0,
    )
