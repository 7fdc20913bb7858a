"""Mean rank over time, and the times of own posts, both bounded in size."""

import numpy as np

from redqueen.core.zones import DAY, HOUR
from redqueen.store import tables
from redqueen.store.records import State
from redqueen.store.tables import Rows
from redqueen.store.transaction import Transaction

POSTS_KEPT = 10_000
_MOST_POINTS = 6_000
_NEW_BUCKETS = 40  # in which a checkpoint's points are thinned
# (age, bucket) in seconds: up to that age, a bucket keeps its lowest, highest and last point.
_RESOLUTIONS = ((600, 2), (DAY, 180), (30 * DAY, 2 * HOUR))


class History:
    def __init__(self, transaction: Transaction, state: State) -> None:
        self._transaction = transaction
        self._state = state
        self._points: list[tuple[Rows, Rows]] = []
        self._posts: list[Rows] = []
        self._moved_posts: list[tuple[float, float]] = []

    def note_rank(self, at: float) -> None:
        self.note_ranks(np.array([at]), np.array([self._state.mean_rank]))

    def note_ranks(self, times: Rows, mean_ranks: Rows) -> None:
        self._points.append((times, mean_ranks))

    def note_posts(self, times: Rows) -> None:
        self._posts.append(times)

    def move_post(self, noted_at: float, at: float) -> None:
        self._moved_posts.append((noted_at, at))

    async def points(self) -> Rows:
        (stored,) = await self._transaction.get("history")
        points = tables.unpack((stored or b"") + self._new_points(), tables.POINT).copy()
        # Times that a wrong clock gave give way to those after them.
        latest_first = np.minimum(points["at"][::-1], self._transaction.now)
        points["at"] = np.minimum.accumulate(latest_first)[::-1]
        return points

    async def posts(self) -> Rows:
        """The times of own posts, in order."""
        (stored,) = await self._transaction.get("post-times")
        times = np.concatenate([tables.unpack(stored, tables.TIME), *self._posts])
        for noted_at, at in self._moved_posts:
            times[np.flatnonzero(times == noted_at)[-1:]] = at
        return np.sort(times[-POSTS_KEPT:])

    async def flush(self) -> None:
        state, transaction = self._state, self._transaction
        state.posts_stored += sum(map(len, self._posts))
        if self._moved_posts or state.posts_stored > 1.5 * POSTS_KEPT:
            times = await self.posts()
            state.posts_stored = len(times)
            transaction.write("SET", transaction.key("post-times"), times.tobytes())
        elif self._posts:
            packed = np.concatenate(self._posts).tobytes()
            transaction.write("APPEND", transaction.key("post-times"), packed)
        if not (packed := self._new_points()):
            return
        state.history_points += len(packed) // tables.POINT.itemsize
        if state.history_points <= _MOST_POINTS:
            transaction.write("APPEND", transaction.key("history"), packed)
            return
        points = thin(await self.points(), transaction.now)
        state.history_points = len(points)
        transaction.write("SET", transaction.key("history"), points.tobytes())

    def _new_points(self) -> bytes:
        if not self._points:
            return b""
        times, ranks = map(np.concatenate, zip(*self._points, strict=True))
        if len(times) > 3 * _NEW_BUCKETS:
            width = max(abs(times[-1] - times[0]) / _NEW_BUCKETS, 1.0)
            kept = _extremes(np.floor(times / width), ranks)
            times, ranks = times[kept], ranks[kept]
        return tables.table(tables.POINT, times, ranks).tobytes()


def thin(points: Rows, now: float) -> Rows:
    ages, widths = np.array(_RESOLUTIONS).T
    points = points[now - points["at"] <= ages[-1]]
    width = widths[np.searchsorted(ages, now - points["at"])]
    return np.asarray(points[_extremes(points["at"] // width * width, points["mean_rank"])])


def _extremes(buckets: Rows, values: Rows) -> Rows:
    """The places of each bucket's lowest, highest and last value."""
    starts = np.flatnonzero(np.diff(buckets, prepend=-1))
    lengths = np.diff(starts, append=len(values))
    kept = [starts + lengths - 1]
    for extreme in (np.minimum, np.maximum):
        places = np.flatnonzero(values == extreme.reduceat(values, starts).repeat(lengths))
        kept.append(places[places.searchsorted(starts)])
    return np.unique(np.concatenate(kept))
