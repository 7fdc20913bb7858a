"""Reading followers, their ranks and the logged stories, without holding up any change."""

from collections.abc import Iterable
from typing import NamedTuple

from redqueen.store import records, tables
from redqueen.store.partition import Partition, Script, in_slices
from redqueen.store.records import Segment, State
from redqueen.store.stories import segment_kind
from redqueen.store.tables import Rows

_FOLLOWERS = Script("followers", "no-writes")


class FollowerPage(NamedTuple):
    now: float
    state: State
    ids: list[str]
    records: list[bytes]
    counts: bytes | None
    more: bool

    def ranks(self) -> Rows:
        return _ranks(self.records, self.counts, self.state)


async def follower_page(
    partition: Partition, broadcaster: str, after: str, limit: int
) -> FollowerPage | None:
    now, state, counts, more, ids, packed = await partition.run(
        _FOLLOWERS, broadcaster, "(" + after, limit
    )
    if not state:
        return None
    names = [follower.decode() for follower in ids]
    return FollowerPage(float(now), records.decode_state(state), names, packed, counts, bool(more))


async def sample_ranks(partition: Partition, broadcaster: str, size: int) -> Rows | None:
    key = partition.keys.of
    _, (state, sample, counts) = await partition.read(
        ("HGET", key("head", broadcaster), "state"),
        ("HRANDFIELD", key("followers", broadcaster), size, "WITHVALUES"),
        ("GET", key("counts", broadcaster)),
    )
    return _ranks(sample[1::2], counts, records.decode_state(state)) if state else None


async def source_names(
    partition: Partition, broadcaster: str, slots: Iterable[int]
) -> dict[int, tuple[str, float]]:
    """Each slot's source, and since when the slot has been that source's."""
    wanted, key = list(slots), partition.keys.of("names", broadcaster)
    names = {}
    for asked in in_slices(wanted):
        _, (found,) = await partition.read(("HMGET", key, *asked))
        for slot, name in zip(asked, found, strict=True):
            if name:
                names[slot] = tables.unpack_name(name)
    return names


async def logged_stories(partition: Partition, broadcaster: str, log: list[Segment]) -> Rows:
    keys = [partition.keys.of(segment_kind(segment), broadcaster) for segment in log]
    _, segments = await partition.read(*(("GET", key) for key in keys))
    return tables.unpack(b"".join(filter(None, segments)), tables.STORY)


def _ranks(followers: list[bytes], counts: bytes | None, state: State) -> Rows:
    stories = tables.stories_by_slot(tables.unpack(counts, tables.COUNT), state.slots)
    return tables.ranks(followers, stories)
