"""Reading followers, and the names of the origins that they follow."""

from collections.abc import Iterable
from typing import NamedTuple

from redqueen.store import tables
from redqueen.store.partition import Partition, Script, in_slices

_FOLLOWERS = Script("followers", "no-writes")


class FollowerPage(NamedTuple):
    version: bytes | None  # the broadcaster's; None if there is none
    ids: list[str]
    records: list[bytes]
    counts: bytes | None  # the checkpoint's
    more: bool


async def follower_page(
    partition: Partition, broadcaster: str, after: str, limit: int
) -> FollowerPage:
    version, counts, more, ids, packed = await partition.run(
        _FOLLOWERS, broadcaster, "(" + after, limit
    )
    return FollowerPage(version, list(map(bytes.decode, ids)), packed, counts, bool(more))


async def origin_names(
    partition: Partition, broadcaster: str, slots: Iterable[int]
) -> dict[int, tuple[str, float]]:
    """Each slot's origin, and since when the slot has been that origin's."""
    wanted, key = list(slots), partition.keys.of("names", broadcaster)
    names = {}
    for asked in in_slices(wanted):
        _, (found,) = await partition.read(("HMGET", key, *asked))
        for slot, name in zip(asked, found, strict=True):
            if name:
                names[slot] = tables.unpack_name(name)
    return names
