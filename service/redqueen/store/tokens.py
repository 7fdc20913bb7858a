"""Broadcasters' tokens. Only a digest is stored; being random, a token needs no slow hash."""

import hashlib
import re
import secrets

import msgspec

from redqueen.store import records
from redqueen.store.alerts import ring
from redqueen.store.database import Store
from redqueen.store.partition import Partition
from redqueen.store.records import Token
from redqueen.store.transaction import Transaction

_SHAPE = re.compile(r"rqb_([0-9]{1,4})_[0-9a-f]{48}")


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def issue(transaction: Transaction, name: str | None, drafts: bool) -> tuple[Token, str]:
    """A new token's record, and its secret."""
    secret = f"rqb_{transaction.partition.index}_{secrets.token_hex(24)}"
    token = Token(secrets.token_hex(8), _digest(secret), name, transaction.now, drafts)
    transaction.write("HSET", transaction.key("tokens"), token.id, records.encode(token))
    transaction.write("HSET", transaction.partition.keys.tokens, token.digest, transaction.id)
    return token, secret


async def issued(partition: Partition, broadcaster: str) -> list[Token]:
    _, (stored,) = await partition.read(("HVALS", partition.keys.of("tokens", broadcaster)))
    tokens = [msgspec.msgpack.decode(token, type=Token) for token in stored]
    return sorted(tokens, key=lambda token: token.created_at)


def revoke(transaction: Transaction, token: Token) -> None:
    transaction.write("HDEL", transaction.key("tokens"), token.id)
    transaction.write("HDEL", transaction.partition.keys.tokens, token.digest)
    ring(transaction)  # makes every open socket check its token


async def revoke_all(transaction: Transaction) -> None:
    for token in await issued(transaction.partition, transaction.id):
        revoke(transaction, token)


async def reaches_drafts(store: Store, broadcaster: str, secret: str) -> bool:
    tokens, digest = await issued(store.partition(broadcaster), broadcaster), _digest(secret)
    return any(token.drafts and token.digest == digest for token in tokens)


async def owner(store: Store, secret: str) -> str | None:
    """The broadcaster whose token this is."""
    match = _SHAPE.fullmatch(secret)
    if not match or int(match[1]) >= len(store.partitions):
        return None
    partition = store.partitions[int(match[1])]
    _, (broadcaster,) = await partition.read(("HGET", partition.keys.tokens, _digest(secret)))
    return broadcaster.decode() if broadcaster else None
