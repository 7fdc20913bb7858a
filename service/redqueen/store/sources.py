"""Sources and handles. Both are kept in their broadcaster's partition, and written with it.

sources        hash: broadcaster -> Source
sources-mark   string: a random mark that every change of a source replaces
handles        hash: broadcaster -> Handle
handle-index   sorted set: "HANDLE BROADCASTER". For a while, two may claim a handle that moved
"""

import secrets
from collections.abc import Sequence

import msgspec
from msgspec import Struct

from redqueen.core.sources import Source
from redqueen.store.partition import Partition, in_slices
from redqueen.store.records import encode
from redqueen.store.transaction import Transaction

_decode_source = msgspec.msgpack.Decoder(Source).decode


class Handle(Struct):
    name: str
    since: float


_decode_handle = msgspec.msgpack.Decoder(Handle).decode


def _key(partition: Partition, name: str) -> str:
    return partition.keys.base + name


async def of(transaction: Transaction) -> Source | None:
    (stored,) = await transaction.read(
        ("HGET", _key(transaction.partition, "sources"), transaction.id)
    )
    return _decode_source(stored) if stored else None


def save(transaction: Transaction, source: Source) -> None:
    transaction.write("HSET", _key(transaction.partition, "sources"), source.id, encode(source))
    _mark(transaction)


async def remove(transaction: Transaction) -> bool:
    """Remove the broadcaster's source and its handle. Returns whether it had a source."""
    await set_handle(transaction, None)
    if await of(transaction) is None:
        return False
    transaction.write("HDEL", _key(transaction.partition, "sources"), transaction.id)
    if await transaction.read(("HLEN", _key(transaction.partition, "sources"))) == [1]:
        transaction.write("DEL", _key(transaction.partition, "sources-mark"))
    else:
        _mark(transaction)
    return True


def _mark(transaction: Transaction) -> None:
    transaction.write("SET", _key(transaction.partition, "sources-mark"), secrets.token_hex(8))


async def set_handle(transaction: Transaction, name: str | None) -> str | None:
    """Returns the handle that the broadcaster had."""
    handles, index = (_key(transaction.partition, key) for key in ("handles", "handle-index"))
    (stored,) = await transaction.read(("HGET", handles, transaction.id))
    before = _decode_handle(stored).name if stored else None
    if before:
        transaction.write("HDEL", handles, transaction.id)
        transaction.write("ZREM", index, f"{before} {transaction.id}")
    if name:
        transaction.write("HSET", handles, transaction.id, encode(Handle(name, transaction.now)))
        transaction.write("ZADD", index, 0, f"{name} {transaction.id}")
    return before


async def handle_of(partition: Partition, broadcaster: str) -> str | None:
    _, (stored,) = await partition.read(("HGET", _key(partition, "handles"), broadcaster))
    return _decode_handle(stored).name if stored else None


async def claims(partition: Partition, name: str) -> list[tuple[float, str]]:
    """Since when each broadcaster has had this handle, which holds no space."""
    span = f"[{name} ", f"({name}!", "BYLEX"
    _, (entries,) = await partition.read(("ZRANGE", _key(partition, "handle-index"), *span))
    ids = [entry.decode().partition(" ")[2] for entry in entries]
    if not ids:
        return []
    _, (stored,) = await partition.read(("HMGET", _key(partition, "handles"), *ids))
    return [(_decode_handle(h).since, id_) for id_, h in zip(ids, stored, strict=True) if h]


async def is_broadcaster(partition: Partition, id_: str) -> bool:
    _, (score,) = await partition.read(("ZSCORE", partition.keys.broadcasters, id_))
    return score is not None


async def mark(partition: Partition) -> bytes | None:
    """None while the partition has no source."""
    _, (count, found) = await partition.read(
        ("HLEN", _key(partition, "sources")), ("GET", _key(partition, "sources-mark"))
    )
    return (found or b"unmarked") if count else None


async def ids(partition: Partition) -> list[str]:
    _, (found,) = await partition.read(("HKEYS", _key(partition, "sources")))
    return [id_.decode() for id_ in found]


async def read(partition: Partition, wanted: Sequence[str]) -> list[Source]:
    found: list[Source] = []
    for some in in_slices(wanted):
        _, (stored,) = await partition.read(("HMGET", _key(partition, "sources"), *some))
        found += map(_decode_source, filter(None, stored))
    return found
