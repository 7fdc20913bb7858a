"""Format 1, as far as its migration must know it. `live/migration.py` takes the steps.

It copied each story to an inbox and a log of each broadcaster. Those logs stay, as `own_log`.
"""

import struct

import msgspec
import numpy as np

from redqueen.core.zones import DAY
from redqueen.store import audience, origins, tables
from redqueen.store.connection import bounded
from redqueen.store.database import Location, Store, mark_format, stored_format
from redqueen.store.partition import Partition, Script
from redqueen.store.recorded import own_segment_kind
from redqueen.store.records import OwnSegment, State
from redqueen.store.tables import Rows
from redqueen.store.transaction import Transaction

_FENCE = Script("fence", "allow-oom")
_FENCE_SECONDS = 30 * DAY
_KINDS = (
    *("head", "inbox", "names", "orphans", "followers", "roster", "counts"),
    *("alerts", "history", "posts", "tokens", "webhooks"),
)
_POST = struct.Struct("<dq")


class _Dropped(msgspec.Struct):
    """Fields of the state that the present format lacks."""

    history_unwritten: tuple[float, float] | None = None
    post_ids: dict[int, float] = {}


async def needs_migration(store: Store, location: Location) -> bool:
    async with bounded():
        mark = await stored_format(store.client, location.prefix, location.partitions)
    return mark["format"] == 1 or bool(mark.get("migrating"))


async def mark_migration(store: Store, location: Location, *, is_done: bool) -> None:
    """From the first mark on, no worker of format 1 starts."""
    async with bounded():
        await mark_format(store.client, location, migrating=not is_done)


async def fence(partition: Partition) -> None:
    await partition.run(_FENCE, partition.keys.format_1_base, _FENCE_SECONDS, *_KINDS)


async def convert(transaction: Transaction, state: State) -> tuple[Rows, list[float]]:
    """Queue what the present format adds to a broadcaster, and the removal of what it drops.

    Returns the inbox as rows of a log, and when the last posts that had ids were read.
    """
    key = transaction.key
    stored, inbox, posts, points = await transaction.read(
        ("HGET", key("head"), "state"),
        ("LRANGE", key("inbox"), 0, -1),
        ("LRANGE", key("posts"), 0, -1),
        ("GET", key("history")),
    )
    dropped = msgspec.msgpack.decode(stored, type=_Dropped)
    names = await audience.origin_names(transaction.partition, transaction.id, range(state.slots))
    unwritten = np.array([dropped.history_unwritten] if dropped.history_unwritten else [])
    strings = {
        "digests": origins.digests(names[slot][0] for slot in range(state.slots)).tobytes(),
        "post-times": np.array(list(map(float, posts)), tables.TIME).tobytes(),
        "history": (points or b"") + unwritten.tobytes(),
    }
    for kind, value in strings.items():
        transaction.write("SET", key(kind), value)
    transaction.read_ahead |= strings
    transaction.write("UNLINK", key("inbox"), key("posts"))
    transaction.write("HDEL", key("head"), "posts")
    transaction.write("ROUTE", *origins.of_own_posts(transaction.id))
    state.posts_stored = len(posts)
    state.history_points += len(unwritten)
    state.newest_story = max((segment.newest for segment in state.own_log), default=-np.inf)
    rows = [np.zeros(0, tables.ROW), *(_rows_of(transaction.id, entry) for entry in inbox)]
    return np.concatenate(rows), list(dropped.post_ids.values())


def add_to_own_log(transaction: Transaction, state: State, dates: Rows, slots: Rows) -> None:
    if len(dates):
        number = state.own_log[-1].number + 1 if state.own_log else 0
        state.own_log.append(segment := OwnSegment(number, len(dates), float(dates.max())))
        packed = tables.table(tables.OWN_STORY, dates, slots).tobytes()
        transaction.write("SET", transaction.key(own_segment_kind(segment)), packed)


def _rows_of(broadcaster: str, entry: bytes) -> Rows:
    stamp, listed, body = entry.split(b"\n", 2)
    if listed == b"[]":
        at, id_digest = _POST.unpack(body)
        origin = origins.digest(origins.of_author(broadcaster))
        return np.array([(float(stamp), at, origin, id_digest)], tables.ROW)
    stories = tables.unpack(body, tables.OWN_STORY)
    digests = origins.digests(msgspec.json.decode(listed))[stories["slot"]]
    return tables.table(tables.ROW, np.full(len(stories), float(stamp)), stories["at"], digests, 0)
