"""The list of broadcasters and their timers; creating and removing one."""

import math

from redqueen.store import tokens, webhooks
from redqueen.store.alerts import ring
from redqueen.store.keys import OWNED, author_source, own_source
from redqueen.store.partition import Partition, Script
from redqueen.store.records import State
from redqueen.store.stories import segment_kind
from redqueen.store.transaction import Transaction
from redqueen.store.weights import block_kinds

_PURGE = Script("purge", "allow-oom")


def create(transaction: Transaction) -> None:
    transaction.write("ZADD", transaction.partition.keys.broadcasters, 0, transaction.id)
    transaction.write("ROUTE", author_source(transaction.id), own_source(transaction.id))


async def delete(transaction: Transaction, state: State) -> None:
    """Hide the broadcaster at once. Its timer stays due until `purge` has removed the rest."""
    await tokens.revoke_all(transaction)
    for webhook in state.webhooks:
        webhooks.remove(transaction, webhook)
    kinds = ["inbox", *map(segment_kind, state.log), *block_kinds(state)]
    transaction.write_many(("UNLINK",), [transaction.key(kind) for kind in kinds])
    transaction.write("HDEL", transaction.key("head"), "state", "settings")
    transaction.write("ZREM", transaction.partition.keys.broadcasters, transaction.id)
    transaction.write("UNROUTE", author_source(transaction.id), own_source(transaction.id))
    ring(transaction)
    transaction.wake_at = transaction.now + 1


async def purge(partition: Partition, broadcaster: str, slices: float = math.inf) -> None:
    owned = [partition.keys.of(kind, broadcaster) for kind in OWNED]
    cursor = b"0"
    while cursor and slices > 0:
        cursor = await partition.run(_PURGE, broadcaster, cursor, *owned)
        slices -= 1


async def ids_after(partition: Partition, after: str, limit: int) -> list[str]:
    page = ("(" + after, "+", "BYLEX", "LIMIT", 0, limit)
    _, (ids,) = await partition.read(("ZRANGE", partition.keys.broadcasters, *page))
    return [broadcaster.decode() for broadcaster in ids]


async def overdue_by(partition: Partition) -> float:
    """How late the earliest timer is, in seconds."""
    now, (earliest,) = await partition.read(("ZRANGE", partition.keys.timers, 0, 0, "WITHSCORES"))
    return max(now - float(earliest[1]), 0.0) if earliest else 0.0
