"""Recording events: whom they reach, which were seen before, and the broadcasters' inboxes."""

import hashlib
import itertools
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
_LONG_WAIT = 0.1
_POST = struct.Struct("<dq")

# False for nobody, else the broadcaster or broadcasters that a source reaches.
Route = bool | str | list[str]


class RoutesChanged(Exception):
    """The routes no longer have the version that the deliveries were worked out for."""


class Stories(NamedTuple):
    recorded_at: float
    times: Rows  # as sent
    happened: Rows  # the same, but never later than they were recorded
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


def stories_entry(sources: Sequence[str], positions: Rows, times: Rows) -> bytes:
    rows = tables.table(tables.STORY, times, positions)
    return msgspec.json.encode(sources) + b"\n" + rows.tobytes()


def post_entry(at: float, post_id: str | None) -> bytes:
    digest = int(_digest(post_id)[:15], 16) if post_id else 0
    return b"[]\n" + _POST.pack(at, digest)


def read_entries(entries: Sequence[bytes], now: float) -> list[Stories | Post]:
    """Stories that have long been waiting are late anyway, and are read as one arrival."""
    read: list[Stories | Post] = []
    waiting: list[tuple[float, bytes, bytes]] = []
    for entry in entries:
        stamp, sources, body = entry.split(b"\n", 2)
        recorded_at, is_post = float(stamp), sources == b"[]"
        if waiting and (is_post or recorded_at > now - _LONG_WAIT):
            read.append(_together(waiting))
            waiting = []
        if is_post:
            read.append(Post(recorded_at, *_POST.unpack(body)))
        else:
            waiting.append((recorded_at, sources, body))
    return [*read, _together(waiting)] if waiting else read


def _together(entries: list[tuple[float, bytes, bytes]]) -> Stories:
    recorded, listed, bodies = zip(*entries, strict=True)
    rows = tables.unpack(b"".join(bodies), tables.STORY)
    sources = [msgspec.json.decode(each) for each in listed]
    times, positions = rows["at"], rows["slot"].astype(np.intp)
    if len(entries) == 1:
        return Stories(recorded[0], times, np.minimum(times, recorded[0]), positions, sources[0])
    sizes = [len(body) // tables.STORY.itemsize for body in bodies]
    positions += np.repeat([0, *itertools.accumulate(map(len, sources[:-1]))], sizes)
    happened = np.minimum(times, np.repeat(recorded, sizes))
    return Stories(recorded[-1], times, happened, positions, list(itertools.chain(*sources)))


def scoped_id(scope: str, post_id: str) -> str:
    """An id that no event has, nor a post in another scope."""
    return "\0" + _digest(f"{len(scope)}:{scope}{post_id}")


async def find_routes(partition: Partition, sources: list[str]) -> tuple[float, bytes, list[Route]]:
    """Redis's time, the version of the partition's routes, and whom each source reaches there."""
    routes: list[Route] = []
    while True:
        asked = sources[len(routes) : len(routes) + _SOURCES_AT_ONCE]
        now, version, found = await partition.run(_ROUTE, msgspec.json.encode(asked))
        routes += msgspec.json.decode(found)
        if len(routes) == len(sources):
            return float(now), version or b"", routes


class Recording:
    """Deliveries, and the ids of their events, ready to be stored."""

    def __init__(self, ids: list[str], deliveries: Sequence[Delivery]) -> None:
        self.deliveries = deliveries
        self._ids = ids
        if ids and max(map(len, ids)) > _LONGEST_PLAIN_ID:
            ids = [id_ if len(id_) <= _LONGEST_PLAIN_ID else "#" + _digest(id_) for id_ in ids]
        plan = [(each.broadcasters, len(each.entries), each.posts) for each in deliveries]
        encode = msgspec.json.encode
        self._words = encode(ids), IDS_REMEMBERED, SECONDS_REMEMBERED, encode(plan)

    async def store(self, partition: Partition, routes_version: bytes = b"") -> set[str]:
        """Store them, unless some of the ids were seen before: those are returned."""
        entries = (entry for delivery in self.deliveries for entry in delivery.entries)
        repeated = await partition.run(_RECORD, *self._words, routes_version, *entries)
        if repeated is None:
            raise RoutesChanged
        return {self._ids[position] for position in repeated}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
