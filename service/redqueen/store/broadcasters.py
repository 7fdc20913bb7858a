"""The list of broadcasters; creating and removing one."""

import math

from redqueen.store import drafts, notices, origins, sources, tokens, webhooks
from redqueen.store.alerts import ring
from redqueen.store.keys import OWNED
from redqueen.store.partition import Partition, Script
from redqueen.store.recorded import own_segment_kind
from redqueen.store.records import State
from redqueen.store.transaction import Transaction
from redqueen.store.weights import block_kinds

_PURGE = Script("purge", "allow-oom", uses=["log", "routes"])


def create(transaction: Transaction) -> None:
    transaction.write("ZADD", transaction.partition.keys.broadcasters, 0, transaction.id)
    transaction.write("ROUTE", *origins.of_own_posts(transaction.id))


async def delete(transaction: Transaction, state: State) -> None:
    """Hide the broadcaster at once. Its timer stays due until `purge` has removed the rest."""
    await tokens.revoke_all(transaction)
    await sources.remove(transaction)
    await drafts.delete_images(transaction)
    notices.delete(transaction, state)
    for webhook in state.webhooks:
        webhooks.remove(transaction, webhook)
    kinds = [*map(own_segment_kind, state.own_log), *block_kinds(state)]
    transaction.write_many(("UNLINK",), [transaction.key(kind) for kind in kinds])
    transaction.write("HDEL", transaction.key("head"), "state", "settings")
    transaction.write("ZREM", transaction.partition.keys.broadcasters, transaction.id)
    transaction.write("UNROUTE", *origins.of_own_posts(transaction.id))
    ring(transaction)
    transaction.wake_at = transaction.now + 1


async def purge(partition: Partition, broadcaster: str, slices: float = math.inf) -> None:
    # The last two kinds are format 1's, whose migration passes over a half-deleted broadcaster.
    owned = [partition.keys.of(kind, broadcaster) for kind in (*OWNED, "inbox", "posts")]
    owned.append(f"{partition.keys.format_1_base}head:{broadcaster}")  # see lua/fence.lua
    cursor = b"0"
    while cursor and slices > 0:
        cursor = await partition.run(_PURGE, broadcaster, cursor, *owned)
        slices -= 1


async def ids_after(partition: Partition, after: str, limit: int) -> list[str]:
    page = ("(" + after, "+", "BYLEX", "LIMIT", 0, limit)
    _, (ids,) = await partition.read(("ZRANGE", partition.keys.broadcasters, *page))
    return [broadcaster.decode() for broadcaster in ids]
