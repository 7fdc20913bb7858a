"""Each broadcaster's latest changes of notices, and who has which notice now."""

from typing import Literal, get_args

import msgspec

from redqueen.store import alerts, records
from redqueen.store.partition import Partition
from redqueen.store.records import NoticeCode, State
from redqueen.store.transaction import Transaction

CODES: tuple[NoticeCode, ...] = get_args(NoticeCode)
_CHANGES_KEPT = 100


class Change(msgspec.Struct):
    number: int  # 1, 2, 3... for each broadcaster
    at: float
    code: NoticeCode
    state: Literal["raised", "cleared"]
    detail: str


def _noticed(partition: Partition, code: NoticeCode) -> str:
    """The set of broadcasters for which a notice stands."""
    return partition.keys.of("noticed", code)


def add_change(transaction: Transaction, change: Change) -> None:
    changes = transaction.key("notices")
    transaction.write("RPUSH", changes, records.encode(change))
    transaction.write("LTRIM", changes, -_CHANGES_KEPT, -1)
    command = "SADD" if change.state == "raised" else "SREM"
    transaction.write(command, _noticed(transaction.partition, change.code), transaction.id)
    alerts.ring(transaction)


def delete(transaction: Transaction, state: State) -> None:
    for code in state.notices:
        transaction.write("SREM", _noticed(transaction.partition, code), transaction.id)


async def latest_changes(partition: Partition, broadcaster: str) -> list[Change]:
    _, (stored,) = await partition.read(
        ("LRANGE", partition.keys.of("notices", broadcaster), 0, -1)
    )
    return [msgspec.msgpack.decode(change, type=Change) for change in stored]


async def count_standing(partition: Partition) -> dict[str, int]:
    _, counts = await partition.read(*(("SCARD", _noticed(partition, code)) for code in CODES))
    return dict(zip(CODES, counts, strict=True))
