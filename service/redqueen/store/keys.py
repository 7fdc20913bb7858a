"""Key names. An id always comes last and after the hash tag, so any text is safe there."""

import itertools
import zlib
from functools import cache

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

# What one broadcaster owns, beside its log segments, blocks of weights and webhooks' attempts.
OWNED = (
    "head",  # hash: version, state, settings, and the number of own posts ever recorded
    "inbox",  # list: recorded events that the state does not show yet
    "turn",  # string: lets one transaction through after it lost several races
    "sources",  # hash: source -> slot
    "names",  # hash: slot -> source
    "orphans",  # sorted set: slots that reach nobody, by the time of their last unfollow
    "followers",  # hash: follower -> tables.Follower
    "roster",  # sorted set: followers, for paging
    "counts",  # string: rows of tables.COUNT, the stories since the last post
    "alerts",  # hash: number -> records.Alert
    "history",  # string: rows of tables.POINT
    "posts",  # list: times of own posts
    "tokens",  # hash: token id -> records.Token
    "webhooks",  # hash: webhook id -> records.Webhook
)


def author_source(author: str) -> str:
    return "a" + author


def follower_source(follower: str) -> str:
    """A story addressed to a follower comes from a source that only that follower follows."""
    return "f" + follower


def own_source(broadcaster: str) -> str:
    """Reaches only the broadcaster itself: for its posts that name the feeds they land in."""
    return "b" + broadcaster


def is_author(source: str) -> bool:
    return source[0] == "a"


def partition_of(broadcaster: str, partitions: int) -> int:
    return zlib.crc32(broadcaster.encode()) % partitions


@cache
def _tag(partition: int, partitions: int) -> int:
    """A hash tag in the partition's own share of the slots, so that a cluster fills evenly."""
    return next(
        tag
        for tag in itertools.count()
        if key_slot(b"%d" % tag) * partitions // REDIS_CLUSTER_HASH_SLOTS == partition
    )


class Keys:
    """The keys of one partition. They share a slot, so one script can change any of them."""

    def __init__(self, prefix: str, partition: int, partitions: int) -> None:
        self.base = f"{prefix}:{{{_tag(partition, partitions)}}}:"
        self.timers = self.base + "timers"
        self.broadcasters = self.base + "broadcasters"
        self.bell = self.base + "bell"
        self.tokens = self.base + "token-owners"
        self.deliveries = self.base + "deliveries"
        # Scripts declare two keys that never exist. While their slot is moving, a cluster then
        # refuses the script outright, where it would otherwise fail halfway at a key that has left.
        self.guards = (self.base + "guard-1", self.base + "guard-2")

    def of(self, kind: str, broadcaster: str) -> str:
        return f"{self.base}{kind}:{broadcaster}"
