"""Key names. An id always comes last and after the hash tag, so any text is safe there."""

import itertools
import zlib
from functools import cache

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

# What one broadcaster owns, beside its weights, images, webhooks' keys and any own log.
OWNED = (
    "head",  # hash: the checkpoint's version, state, settings, position and change number
    "turn",  # string: lets one transaction through after it lost several races
    "digests",  # string: the digest of each slot's origin
    "names",  # hash: slot -> origin
    "orphans",  # sorted set: slots that reach nobody, by the time of their last unfollow
    "follow-changes",  # string: rows of tables.FOLLOW_CHANGE
    "followers",  # hash: follower -> tables.Follower
    "roster",  # sorted set: followers, for paging
    "counts",  # string: rows of tables.COUNT, the stories since the last post
    "alerts",  # hash: number -> records.Alert
    "history",  # string: rows of tables.POINT
    "post-times",  # string: of tables.TIME
    "drafts",  # hash: id -> draft_records.Draft
    "draft-index",  # string: every draft's draft_records.Place, in order
    "login",  # string: the publisher's, encrypted
    "notices",  # list: the latest notices.Change
    "tokens",  # hash: token id -> records.Token
    "webhooks",  # hash: webhook id -> records.Webhook
)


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
        tagged = f"{prefix}:{{{_tag(partition, partitions)}}}"
        self.base, self.format_1_base = tagged + "2:", tagged + ":"
        self.log = self.base + "log"  # hash: the log's mark, and the lookout's lease
        self.nudge = self.base + "nudge"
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
