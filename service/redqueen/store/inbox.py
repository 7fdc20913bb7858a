"""Recording events: whom they reach, which were seen before, and the broadcasters' inboxes."""

import hashlib
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from redqueen.store import tables
from redqueen.store.partition import Partition, Script
from redqueen.store.tables import Rows

IDS_REMEMBERED = 1_000_000
SECONDS_REMEMBERED = 2 * 3600
UNDATED = math.inf  # like any time ahead of the clock, it means "now"

_ROUTE = Script("route", "no-writes")
_RECORD = Script("record")
_SOURCES_AT_ONCE = 10_000
_LONGEST_PLAIN_ID = 64
_POST = struct.Struct("<dq")

# False for nobody, else the broadcaster or broadcasters that a source reaches.
Route = bool | str | list[str]


class Stories(NamedTuple):
    recorded_at: float
    times: Rows
    positions: Rows  # of each story's source among `sources`
    sources: list[str]


class Post(NamedTuple):
    recorded_at: float
    at: float
    id_digest: int  # 0 without an id


class Delivery(NamedTuple):
    broadcasters: list[str]
    entries: list[bytes]
    posts: int
    stories: int


def stories_entry(sources: Sequence[str], positions: Rows, times: Rows) -> bytes:
    rows = tables.table(tables.STORY, times, positions)
    return msgspec.json.encode(sources) + b"\n" + rows.tobytes()


def post_entry(at: float, post_id: str | None) -> bytes:
    digest = int(_digest(post_id)[:15], 16) if post_id else 0
    return b"[]\n" + _POST.pack(at, digest)


def read_entry(entry: bytes) -> Stories | Post:
    recorded_at, sources, body = entry.split(b"\n", 2)
    if sources == b"[]":
        return Post(float(recorded_at), *_POST.unpack(body))
    rows = tables.unpack(body, tables.STORY)
    positions = rows["slot"].astype(np.intp)
    return Stories(float(recorded_at), rows["at"], positions, msgspec.json.decode(sources))


def scoped_id(broadcaster: str, post_id: str) -> str:
    """An id that no event has, nor another broadcaster's post."""
    return "\0" + _digest(f"{len(broadcaster)}:{broadcaster}{post_id}")


async def find_routes(partition: Partition, sources: list[str]) -> tuple[float, bytes, list[Route]]:
    """Redis's time, the version of the partition's routes, and whom each source reaches there."""
    routes: list[Route] = []
    while True:
        asked = sources[len(routes) : len(routes) + _SOURCES_AT_ONCE]
        now, version, found = await partition.run(_ROUTE, msgspec.json.encode(asked))
        routes += msgspec.json.decode(found)
        if len(routes) == len(sources):
            return float(now), version or b"", routes


async def record(partition: Partition, ids: list[str], deliveries: Sequence[Delivery]) -> set[str]:
    """Store the deliveries, unless some of the ids were seen before: those are returned."""
    stored = ids
    if ids and max(map(len, ids)) > _LONGEST_PLAIN_ID:
        stored = [id_ if len(id_) <= _LONGEST_PLAIN_ID else "#" + _digest(id_) for id_ in ids]
    plan = [(each.broadcasters, len(each.entries), each.posts) for each in deliveries]
    repeated = await partition.run(
        _RECORD,
        msgspec.json.encode(stored),
        IDS_REMEMBERED,
        SECONDS_REMEMBERED * 1000,
        msgspec.json.encode(plan),
        *(entry for delivery in deliveries for entry in delivery.entries),
    )
    return {ids[position] for position in repeated}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
