"""What is stored as packed rows. A broadcaster gives each origin a small number, its slot."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]

# The tag is the digest of the event's id, or 0. For a feed that an event names, it is the digest of
# the origin of that event's author's addressed posts, who must not count it as a story.
SENT = np.dtype([("at", "<f8"), ("origin", "<u8"), ("tag", "<u8")])
ROW = np.dtype([("arrived", "<f8"), *SENT.descr])
# From that position of the log on, the origin reaches some follower, or no longer does.
FOLLOW_CHANGE = np.dtype([("position", "<i8"), ("origin", "<u8"), ("followed", "u1")])
# A change in the followers of a group whom an origin reaches, and in their sum of sqrt(s).
WEIGHT = np.dtype([("slot", "<u4"), ("group", "u1"), ("followers", "<i4"), ("weight", "<f8")])
COUNT = np.dtype([("slot", "<u4"), ("stories", "<u4")])
OWN_STORY = np.dtype([("at", "<f8"), ("slot", "<u4")])  # in a log from format 1
POINT = np.dtype([("at", "<f8"), ("mean_rank", "<f8")])
SLOT = np.dtype("<u4")
DIGEST = np.dtype("<u8")
TIME = np.dtype("<f8")

# Followers of no significance weigh in apart, so that rounding can never give them any.
INSIGNIFICANT = 0

_FOLLOWER = struct.Struct("<dB")
_NAME = struct.Struct("<d")


def unpack(data: bytes | None, layout: np.dtype[Any]) -> Rows:
    return np.frombuffer(data or b"", layout)


def table(layout: np.dtype[Any], *columns: Any) -> Rows:
    rows = np.empty(len(columns[0]), layout)
    for name, column in zip(layout.names or (), columns, strict=True):
        rows[name] = column
    return rows


def stories_by_slot(counts: Rows, slots: int) -> Rows:
    return np.bincount(counts["slot"], counts["stories"], slots).astype(np.int64)


class Follower(NamedTuple):
    significance: float
    group: int
    slots: Rows  # the follower's own origin, then the authors followed

    def pack(self) -> bytes:
        return _FOLLOWER.pack(self.significance, self.group) + self.slots.astype(SLOT).tobytes()

    @classmethod
    def unpack(cls, record: bytes) -> Self:
        significance, group = _FOLLOWER.unpack_from(record)
        return cls(significance, group, np.frombuffer(record, SLOT, offset=_FOLLOWER.size))


def ranks(records: Sequence[bytes], stories: Rows) -> Rows:
    """The ranks of packed followers, given the stories since the last post by slot."""
    if not records:
        return np.zeros(0, np.int64)
    packed = [record[_FOLLOWER.size :] for record in records]
    lengths = np.fromiter(map(len, packed), np.intp) // SLOT.itemsize
    return np.add.reduceat(stories[unpack(b"".join(packed), SLOT)], lengths.cumsum() - lengths)


def pack_name(origin: str, since: float) -> bytes:
    """A slot's origin. In a log from format 1, stories up to `since` are its earlier holder's."""
    return _NAME.pack(since) + origin.encode()


def unpack_name(record: bytes) -> tuple[str, float]:
    return record[_NAME.size :].decode(), _NAME.unpack_from(record)[0]
