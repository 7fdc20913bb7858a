"""When each of a partition's broadcasters next needs a transaction, kept in arrays.

An alarm may be early, which costs one needless checkpoint, but is never late. So it can leave out
most of the rule. It takes each profile at its peak, and ignores own posts, which only stop clocks.
The draws are those that a transaction will make, so with a flat profile and no post it is exact.
"""

import logging
import math
from collections.abc import Mapping

import numpy as np

from redqueen.core.clocks import draws
from redqueen.live.engine.broadcaster import LATE_POST_DRAWS, Broadcaster
from redqueen.live.engine.reach import Reach
from redqueen.store import origins
from redqueen.store.log import CHECKPOINT_ROWS, UNDATED
from redqueen.store.origins import UNKNOWN, Index
from redqueen.store.tables import INSIGNIFICANT, Rows
from redqueen.store.tail import Window

log = logging.getLogger(__name__)

CHECKPOINT_SECONDS = 300.0
_ARRIVAL_WORK = 8  # reading an arrival costs as much as this many rows
_LEAST_WEIGHT = 1e-300  # so that followers of no significance are still reached
_LEAST_PRICE = 1e-200  # so that a budget's first story of any significance wakes it

_UNUSED = {
    "heard_to": 0.0,  # a position in the log
    "wake_at": math.inf,
    "is_steady": False,
    "root_price": 1.0,
    "pressure": 0.0,
    "at": 0.0,
    "remaining": 0.0,  # of the integral of the pressure, from `at` until `steady` rings
    "not_before": math.inf,  # by the limits
    "story_wakes_at": math.inf,
    "post_wakes": False,
    "seed": np.uint64(0),
    # The first row that has reached it since its checkpoint: its position, time and `work` so far.
    "unread_from": math.inf,
    "unread_since": math.inf,
    "unread_work": math.inf,
}


class Alarms:
    def __init__(self) -> None:
        self.reach = Reach()
        self._columns: dict[str, int] = {}
        self._ids: list[str] = []
        self._free: list[int] = []
        self._authors = Index()  # the origins of own posts, and their columns
        self._graphs: dict[str, object] = {}  # what each column of `reach` was made from
        self._table = {name: np.full(16, value) for name, value in _UNUSED.items()}
        self._work = 0

    def knows_graph(self, broadcaster: Broadcaster) -> bool:
        return self._graphs.get(broadcaster.id) == _graph_of(broadcaster)

    async def learn_graph(self, broadcaster: Broadcaster) -> None:
        """Call `set` next, with no pause between."""
        state, weights = broadcaster.state, await broadcaster.weights()
        slots = await weights.reached(broadcaster.transaction, state, weights.index.digests)
        peaks = np.zeros(weights.weight.shape[1])
        for index, group in state.groups.items():
            if index != INSIGNIFICANT and index < len(peaks):
                peaks[index] = broadcaster.scheduler.rules.significance.peaks[group.profile]
        followed = slots >= 0
        highest = np.maximum(weights.weight.take(slots[followed], axis=0) @ peaks, _LEAST_WEIGHT)
        column = self._column(broadcaster.id)
        if broadcaster.id in self._graphs:
            self.reach.remove(column)
        self.reach.add(column, weights.index.digests[followed], highest)
        self._graphs[broadcaster.id] = _graph_of(broadcaster)

    def set(self, broadcaster: Broadcaster, *, is_checkpoint: bool) -> None:
        """Start from this state. A checkpoint's own timer is in Redis, and needs no alarm."""
        transaction, scheduler, now = (
            broadcaster.transaction,
            broadcaster.scheduler,
            broadcaster.now,
        )
        clock, rules = scheduler.clock, scheduler.rules
        is_held = clock.waiting or rules.paused or broadcaster.feed_is_behind
        peaks = rules.significance.peaks
        story_wakes_at = now if broadcaster.wakes_on_story else scheduler.price_expires_at()
        values = _UNUSED | {
            "heard_to": transaction.mark.end,
            "is_steady": rules.policy == "steady",
            "root_price": max(clock.root_price, _LEAST_PRICE),
            "pressure": sum(peaks.get(name, 0) * value for name, value in clock.pressure.items()),
            "at": clock.at,
            "remaining": clock.remaining * clock.root_price,
            "story_wakes_at": story_wakes_at,
            "post_wakes": broadcaster.wakes_on_post,
            "seed": broadcaster.state.seed,
        }
        if not is_held:
            values["not_before"] = opens_at = rules.quiet.next_open(scheduler.allowed_from(now).at)
            if rules.significance.varies:
                # A ring may wait for an hour in which a follower counts. Any story can end that.
                values["story_wakes_at"] = min(story_wakes_at, max(clock.rings_at, opens_at))
        if rules.budget and scheduler.price_expires_at() < math.inf:
            values["not_before"] = now  # no limit puts off the review before a ring
        if not is_checkpoint and (broadcaster.was_reached or broadcaster.needs_commit):
            values["wake_at"] = now if broadcaster.needs_commit else broadcaster.wake_at()
            values["unread_from"], values["unread_since"] = transaction.unread_from, now
            values["unread_work"] = self._work - (transaction.mark.end - transaction.unread_from)
        self._write(self._column(broadcaster.id), values)

    def set_failing(self, broadcaster: str, now: float, unread_from: float, log_end: int) -> None:
        """Keep it overdue, which fails /readyz. It may hold the log's settling up only so long."""
        column, table = self._column(broadcaster), self._table
        table["wake_at"][column] = min(table["wake_at"][column], now)
        if unread_from < table["unread_from"][column]:
            self._write(column, {"unread_from": unread_from, "unread_since": now})
        if table["unread_from"][column] < log_end - 2 * CHECKPOINT_ROWS:
            log.error("The broadcaster %r keeps failing, and will miss stories", broadcaster)
            self._write(column, {name: math.inf for name in _UNUSED if name.startswith("unread")})

    def silence(self, broadcaster: str) -> None:
        if (column := self._columns.get(broadcaster)) is not None:
            self._write(column, _UNUSED | {"heard_to": math.inf})

    def forget(self, broadcaster: str) -> None:
        self.silence(broadcaster)
        if (column := self._columns.pop(broadcaster, None)) is not None:
            self.reach.remove(column)
            self._graphs.pop(broadcaster, None)
            self._authors = self._authors.without(_own_origins(broadcaster))
            self._free.append(column)

    def hear(self, window: Window, start: int, stop: int) -> None:
        """Take one arrival. Those who have heard it already pass it over."""
        position, now = window.first + start, float(window.arrived[start])
        found, stories = window.origin[start:stop], np.ones(1, np.intp)
        if len(found) > 1:
            found, stories = np.unique(found, return_counts=True)
        reached, gains = self.reach.gains(found, stories)
        is_new = self._table["heard_to"][reached] <= position
        if not is_new.all():
            reached, gains = reached[is_new], gains[is_new]
        posters = self._authors.find(found)
        posters = posters[posters != UNKNOWN]
        posters = posters[self._table["heard_to"][posters] <= position]
        with np.errstate(over="ignore", divide="ignore"):
            if len(reached):
                self._hear_stories(position, now, reached, gains)
            if len(posters):
                is_dated = window.has_dates and window.at[start:stop].min() < UNDATED
                self._hear_posts(position, now, posters, is_dated)
        self._work += stop - start + _ARRIVAL_WORK

    def earliest(self, passing_over: list[str]) -> float:
        return float(self._wake_times(passing_over).min())

    def due(self, now: float, most: int, passing_over: list[str]) -> list[str]:
        times = self._wake_times(passing_over)
        due = (times <= now).nonzero()[0]
        return [self._ids[column] for column in due[times[due].argsort()[:most]].tolist()]

    def behind(self, now: float) -> list[str]:
        """Those whose checkpoints have grown so old that reading them is slow; the oldest first."""
        table = self._table
        is_old = table["unread_since"] < now - CHECKPOINT_SECONDS
        old = (is_old | (table["unread_work"] < self._work - CHECKPOINT_ROWS)).nonzero()[0]
        return [self._ids[column] for column in old[table["unread_from"][old].argsort()].tolist()]

    def first_unread(self) -> float:
        return float(self._table["unread_from"].min())

    def _hear_stories(self, position: int, now: float, columns: Rows, gains: Rows) -> None:
        table = self._table
        pressure, is_steady = table["pressure"][columns], table["is_steady"][columns]
        table["pressure"][columns] = higher = pressure + gains
        waits = draws(table["seed"][columns], position) * table["root_price"][columns] / gains
        if is_steady.any():
            elapsed = np.maximum(now - table["at"][columns], 0)
            table["remaining"][columns] = remaining = (
                table["remaining"][columns] - pressure * elapsed
            )
            table["at"][columns] = now
            waits = np.where(is_steady, np.maximum(remaining, 0) / higher, waits)
        rings_at = np.maximum(now + waits, table["not_before"][columns])
        wake_at = np.minimum(rings_at, np.maximum(table["story_wakes_at"][columns], now))
        self._wake(position, now, columns, wake_at)

    def _hear_posts(self, position: int, now: float, columns: Rows, is_dated: bool) -> None:
        table = self._table
        wake_at = np.where(table["post_wakes"][columns], now, math.inf)
        if is_dated:  # the stories that a late post leaves counted get a new clock
            amounts = draws(table["seed"][columns], LATE_POST_DRAWS + position)
            waits = amounts * table["root_price"][columns] / table["pressure"][columns]
            wake_at = np.minimum(wake_at, np.maximum(now + waits, table["not_before"][columns]))
        self._wake(position, now, columns, wake_at)

    def _wake(self, position: int, now: float, columns: Rows, wake_at: Rows) -> None:
        table = self._table
        table["heard_to"][columns] = position + 1
        table["wake_at"][columns] = np.minimum(table["wake_at"][columns], wake_at)
        if len(first_time := columns[table["unread_from"][columns] == math.inf]):
            unread = {"unread_from": position, "unread_since": now, "unread_work": self._work}
            self._write(first_time, unread)

    def _wake_times(self, passing_over: list[str]) -> Rows:
        times: Rows = self._table["wake_at"]
        if passing_over:
            times = times.copy()
            times[[self._columns[id_] for id_ in passing_over if id_ in self._columns]] = math.inf
        return times

    def _write(self, columns: int | Rows, values: Mapping[str, object]) -> None:
        for name, value in values.items():
            self._table[name][columns] = value

    def _column(self, broadcaster: str) -> int:
        if (column := self._columns.get(broadcaster)) is not None:
            return column
        if not self._free:
            self._free.append(len(self._ids))
            self._ids.append("")
        column = self._columns[broadcaster] = self._free.pop()
        self._ids[column] = broadcaster
        self._authors = self._authors.adding(
            own := _own_origins(broadcaster), np.full(len(own), column)
        )
        if column == len(self._table["at"]):
            for name, value in _UNUSED.items():
                self._table[name] = np.append(self._table[name], np.full(column, value))
        return column


def _own_origins(broadcaster: str) -> Rows:
    return origins.digests(origins.of_own_posts(broadcaster))


def _graph_of(broadcaster: Broadcaster) -> object:
    return broadcaster.state.graph, broadcaster.scheduler.rules.significance.peaks
