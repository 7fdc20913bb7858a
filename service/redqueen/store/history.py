"""Mean rank over time, and the times of own posts, both bounded in size."""

import numpy as np

from redqueen.core.zones import DAY, HOUR
from redqueen.store import tables
from redqueen.store.partition import Partition
from redqueen.store.records import State
from redqueen.store.tables import Rows
from redqueen.store.transaction import Transaction

POSTS_KEPT = 10_000
_MOST_POINTS = 6_000
# (age, bucket) in seconds: up to that age, a bucket keeps its lowest, highest and last point.
_RESOLUTIONS = ((600, 2), (DAY, 180), (30 * DAY, 2 * HOUR))


class History:
    def __init__(self, transaction: Transaction, state: State) -> None:
        self._transaction = transaction
        self._state = state
        self._points: list[tuple[float, float]] = []
        self._posts: list[float] = []

    def note_rank(self, at: float, *, always: bool = False) -> None:
        """Note the present mean rank. Of quick changes, only the last in each second is kept."""
        state = self._state
        point = (max(at, state.history_at), state.mean_rank)
        if not always and at < state.history_at + 1:
            state.history_unwritten = point
            return
        if state.history_unwritten:
            self._points.append(state.history_unwritten)
        self._points.append(point)
        state.history_at, state.history_unwritten = point[0], None

    def note_post(self, at: float) -> None:
        self._posts.append(at)

    async def flush(self) -> None:
        state, transaction = self._state, self._transaction
        if self._posts:
            transaction.write_many(("RPUSH", transaction.key("posts")), self._posts)
            transaction.write("LTRIM", transaction.key("posts"), -POSTS_KEPT, -1)
        if not self._points:
            return
        key, packed = transaction.key("history"), np.array(self._points, tables.POINT).tobytes()
        state.history_points += len(self._points)
        if state.history_points <= _MOST_POINTS:
            transaction.write("APPEND", key, packed)
            return
        (stored,) = await transaction.read(("GET", key))
        points = thin(tables.unpack((stored or b"") + packed, tables.POINT), transaction.now)
        state.history_points = len(points)
        transaction.write("SET", key, points.tobytes())


def thin(points: Rows, now: float) -> Rows:
    ages, widths = np.array(_RESOLUTIONS).T
    points = points[now - points["at"] <= ages[-1]]
    width = widths[np.searchsorted(ages, now - points["at"])]
    bucket = points["at"] // width * width
    starts = np.flatnonzero(np.diff(bucket, prepend=-1))
    ends = np.append(starts[1:], len(points))[: len(starts)] - 1
    run = np.arange(len(starts)).repeat(ends - starts + 1)
    by_rank = np.lexsort((points["mean_rank"], run))
    return np.asarray(points[np.unique([by_rank[starts], by_rank[ends], ends])])


async def read_history(partition: Partition, broadcaster: str) -> tuple[Rows, list[float]]:
    """The stored points, and the times of own posts in order."""
    key = partition.keys.of
    _, (points, posts) = await partition.read(
        ("GET", key("history", broadcaster)), ("LRANGE", key("posts", broadcaster), 0, -1)
    )
    return tables.unpack(points, tables.POINT), sorted(map(float, posts))
