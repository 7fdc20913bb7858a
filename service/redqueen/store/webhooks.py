"""Webhooks, their durable queue of deliveries, and their recent attempts.

An alert has a delivery of its own for each webhook. Other messages wait in the webhook's outbox,
which one delivery empties in order, so that a notice never arrives after its clearing.
"""

import math
import secrets
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import msgspec

from redqueen.core.times import format_time
from redqueen.store import records
from redqueen.store.partition import Partition, Script
from redqueen.store.records import Alert, Attempt, State, Webhook, WebhookEvent
from redqueen.store.transaction import Transaction

ATTEMPTS_KEPT = 50
LONGEST_PAUSE = 300.0  # that a delivery is put off for
OUTBOX, TEST = 0, -1  # in a delivery, in place of an alert's number
_MESSAGES_KEPT = 100
_CLAIM = Script("claim", "allow-oom")
_ATTEMPTED = Script("attempted", "allow-oom")


class Delivery(NamedTuple):
    broadcaster: str
    webhook: str
    alert: int
    failures: int = 0


class Message(msgspec.Struct):
    at: float
    fields: dict[str, Any]


class Job(NamedTuple):
    """What a delivery refers to, as it stands now."""

    now: float
    state: State
    settings: bytes
    webhook: Webhook
    alert: Alert | None
    message: Message | None
    last_attempt: Attempt | None


def events_of(webhook: Webhook) -> list[WebhookEvent]:
    """A program may post on every call, so it gets only alerts unless it asks for more."""
    if webhook.events is not None:
        return webhook.events
    return ["post_now"] if webhook.format == "standard" else ["post_now", "notice", "published"]


def add(transaction: Transaction, webhook: Webhook) -> None:
    transaction.write("HSET", transaction.key("webhooks"), webhook.id, records.encode(webhook))


def remove(transaction: Transaction, webhook: str) -> None:
    """Its queued deliveries are dropped by `drop_deliveries`, or else as they fall due."""
    transaction.write("HDEL", transaction.key("webhooks"), webhook)
    for kind in ("attempts", "outbox"):
        transaction.write("UNLINK", transaction.key(f"{kind}-{webhook}"))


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
        _queue(transaction, Delivery(transaction.id, webhook, alert.number))


def _queue(transaction: Transaction, delivery: Delivery) -> None:
    queue = transaction.partition.keys.deliveries
    transaction.write("ZADD", queue, "NX", transaction.now, records.encode(delivery))
    transaction.queues_deliveries = True


def enqueue_message(
    transaction: Transaction,
    state: State,
    event: WebhookEvent,
    fields: Mapping[str, Any],
    *,
    not_to: Collection[str] = (),
) -> None:
    """For every webhook; one that does not take this event drops it when its turn comes."""
    head = {
        "type": event,
        "id": f"{event}-{secrets.token_hex(8)}",
        "broadcaster": transaction.id,
        "at": format_time(transaction.now),
    }
    message = records.encode(Message(transaction.now, head | dict(fields)))
    for webhook in state.webhooks:
        if webhook not in not_to:
            outbox = transaction.key(f"outbox-{webhook}")
            transaction.write("RPUSH", outbox, message)
            transaction.write("LTRIM", outbox, -_MESSAGES_KEPT, -1)
            _queue(transaction, Delivery(transaction.id, webhook, OUTBOX))


async def claim(partition: Partition, limit: int, lease: float) -> tuple[list[Delivery], float]:
    """Lease due deliveries. Also returns the seconds until the next one is due."""
    now, due, earliest = await partition.run(_CLAIM, limit, lease, LONGEST_PAUSE + lease)
    wait = float(earliest[1]) - float(now) if earliest else math.inf
    return [msgspec.msgpack.decode(delivery, type=Delivery) for delivery in due], wait


async def load_job(partition: Partition, delivery: Delivery) -> Job | None:
    key, broadcaster = partition.keys.of, delivery.broadcaster
    now, ((state, settings), webhook, alert, message, attempt) = await partition.read(
        ("HMGET", key("head", broadcaster), "state", "settings"),
        ("HGET", key("webhooks", broadcaster), delivery.webhook),
        ("HGET", key("alerts", broadcaster), delivery.alert),
        ("LINDEX", key(f"outbox-{delivery.webhook}", broadcaster), 0),
        ("LINDEX", key(f"attempts-{delivery.webhook}", broadcaster), 0),
    )
    if not state or not webhook:
        return None
    return Job(
        now,
        records.decode_state(state),
        settings,
        msgspec.msgpack.decode(webhook, type=Webhook),
        records.decode_alert(alert) if alert else None,
        msgspec.msgpack.decode(message, type=Message)
        if message and delivery.alert == OUTBOX
        else None,
        msgspec.msgpack.decode(attempt, type=Attempt) if attempt else None,
    )


async def finish(
    partition: Partition,
    delivery: Delivery,
    attempt: Attempt | None,
    retry_in: float | None = None,
    message: Message | None = None,
) -> None:
    """Note the attempt, if one was made, and drop the delivery or queue it again."""
    is_outbox = delivery.alert == OUTBOX  # which keeps one name, so as to be queued only once
    again = delivery._replace(failures=delivery.failures + bool(attempt and not is_outbox))
    await partition.run(
        _ATTEMPTED,
        delivery.broadcaster,
        delivery.webhook,
        records.encode(attempt) if attempt else "",
        ATTEMPTS_KEPT,
        records.encode(delivery),
        "" if retry_in is None else records.encode(again),
        retry_in or 0,
        int(is_outbox),
        records.encode(message) if message else "",
    )
