"""A worker's copy of the unsettled end of a partition's log, which all its reads share."""

import asyncio
from typing import Any, NamedTuple, Self

import numpy as np

from redqueen.store import log, tables
from redqueen.store.log import UNDATED, Appended, Mark
from redqueen.store.origins import UNKNOWN, Index
from redqueen.store.partition import Partition
from redqueen.store.tables import Rows
from redqueen.store.transaction import Conflict

_ROWS_AT_ONCE = 32_768
_WORTH_NUMBERING = 2_000  # rows in a window
_RUN_SECONDS = 900
_COLUMNS: dict[str, Any] = {
    **{name: tables.ROW[name] for name in tables.ROW.names or ()},
    "arrival": np.int64,
    "run": np.int64,
    "number": np.intp,
}


class Window(NamedTuple):
    """Rows of the log, as columns. The rows that one script appended are an arrival."""

    first: int  # position
    arrived: Rows
    at: Rows
    origin: Rows
    tag: Rows
    arrival: Rows  # the position of the first row of each row's arrival
    run: Rows  # and of its run: rows of an arrival that are dated within one quarter of an hour
    # In a long window: each origin's place in `distinct`, so that it is looked up only once.
    number: Rows | None
    distinct: Rows
    has_dates: bool
    steps_back: list[int]  # the positions that arrived before their predecessors, by the clock

    def part(self, start: int, stop: int) -> Self:
        cut = slice(start, stop)
        names = [name for name in _COLUMNS if getattr(self, name) is not None]
        columns = {name: getattr(self, name)[cut] for name in names}
        return self._replace(first=self.first + start, **columns)


class Tail:
    def __init__(self, partition: Partition) -> None:
        self.rollbacks = 0  # how often Redis turned out to have lost rows
        self._partition = partition.own_lane(1)
        self._fetching = asyncio.Lock()
        self._columns: dict[str, Rows]
        self._numbered: int  # how many of the rows have their origin's number
        self._clear(0)

    @property
    def end(self) -> int:
        return self._start + self._length

    def add(self, appended: Appended) -> None:
        """Keep rows that this worker appended, if they are the next ones."""
        mark, stamp_before, rows, _ = appended
        is_next = len(rows) and mark.end - len(rows) == self.end
        if is_next and self._matches(self.end, stamp_before):
            self.extend(rows, mark.settled)

    async def window(self, first: int, mark: Mark) -> Window:
        """The rows from `first`, which is no settled position, to the mark's end."""
        if not self._holds(first, mark):
            async with self._fetching:
                await self._fetch(first, mark)
        return self.held(first, mark.end)

    def held(self, first: int, end: int) -> Window:
        is_long = end - first >= _WORTH_NUMBERING
        if is_long:
            self._number_origins()
        cut = slice(first - self._start, end - self._start)
        arrived, at, origin, tag, arrival, run, number = (c[cut] for c in self._columns.values())
        numbering = number if is_long else None, self._distinct
        steps_back = [position for position in self._steps_back if first < position < end]
        has_dates = self._dated_until > first
        return Window(
            first, arrived, at, origin, tag, arrival, run, *numbering, has_dates, steps_back
        )

    def extend(self, rows: Rows, settled: int) -> None:
        if self._length + len(rows) > len(self._columns["at"]):
            self._make_room(len(rows), settled)
        columns, first, old = self._columns, self.end, self._length
        new = slice(old, old + len(rows))
        for name in tables.ROW.names or ():
            columns[name][new] = rows[name]
        arrived, at = columns["arrived"][new], columns["at"][new]
        before = columns["arrived"][old - 1] if old else -np.inf
        is_dated = at.min() < UNDATED
        if arrived[0] == arrived[-1] > before and not is_dated:  # the usual case, and quicker
            columns["arrival"][new] = columns["run"][new] = first
        else:
            steps = np.diff(arrived, prepend=before)
            self._steps_back += (np.flatnonzero(steps < 0) + first).tolist()
            dates = np.minimum(at, arrived) // _RUN_SECONDS
            begins = {
                "arrival": steps != 0,
                "run": (steps != 0) | (np.diff(dates, prepend=-1) != 0),
            }
            for name, is_first in begins.items():
                carried = columns[name][old - 1] if old else first
                firsts = np.where(is_first, np.arange(first, first + len(rows)), carried)
                columns[name][new] = np.maximum.accumulate(firsts)
        self._length += len(rows)
        if is_dated:
            self._dated_until = self.end

    def _holds(self, first: int, mark: Mark) -> bool:
        return self._start <= first and mark.end <= self.end and self._matches(mark.end, mark.stamp)

    def _matches(self, end: int, stamp: float) -> bool:
        return end == self._start or bool(self._columns["arrived"][end - self._start - 1] == stamp)

    async def _fetch(self, first: int, mark: Mark) -> None:
        if first < self._start or self.end < mark.settled:
            self._clear(mark.settled)
        while (end := self.end) < mark.end:
            overlap = int(self._length > 0)  # which shows that the log is still the same one
            stop = min(end + _ROWS_AT_ONCE, mark.end)
            kept_from, rows = await log.read_rows(self._partition, end - overlap, stop)
            if self.end != end:
                continue
            if len(rows) < stop - end:
                raise Conflict
            if kept_from < end and not self._matches(end, rows["arrived"][0]):
                break
            self.extend(rows[end - kept_from :], mark.settled)
        if not self._holds(first, mark):
            self.rollbacks += self._start <= first
            self._clear(mark.settled)
            raise Conflict

    def _clear(self, start: int) -> None:
        self._start, self._length, self._dated_until = start, 0, 0
        self._columns = {name: np.empty(0, kind) for name, kind in _COLUMNS.items()}
        self._steps_back: list[int] = []
        self._forget_numbers()

    def _make_room(self, rows: int, settled: int) -> None:
        """Into new arrays, since windows may still look at the old ones."""
        dropped = min(max(settled - 1 - self._start, 0), max(self._length - 1, 0))
        kept = self._length - dropped
        for name, old in self._columns.items():
            self._columns[name] = np.empty(max(2 * (kept + rows), 1024), old.dtype)
            self._columns[name][:kept] = old[dropped : self._length]
        self._start, self._length = self._start + dropped, kept
        self._numbered = max(self._numbered - dropped, 0)
        self._steps_back = [position for position in self._steps_back if position > self._start]
        if len(self._distinct) > 2 * kept:
            self._forget_numbers()

    def _forget_numbers(self) -> None:
        self._index, self._distinct, self._numbered = Index(), np.zeros(0, np.uint64), 0

    def _number_origins(self) -> None:
        if self._numbered == self._length:
            return
        rows = slice(self._numbered, self._length)
        origins, places = np.unique(self._columns["origin"][rows], return_inverse=True)
        numbers = self._index.find(origins)
        if len(new := origins[numbers == UNKNOWN]):
            fresh = np.arange(len(self._distinct), len(self._distinct) + len(new))
            numbers[numbers == UNKNOWN] = fresh
            self._index = self._index.adding(new, fresh)
            self._distinct = np.concatenate([self._distinct, new])
        self._columns["number"][rows] = numbers[places]
        self._numbered = self._length
