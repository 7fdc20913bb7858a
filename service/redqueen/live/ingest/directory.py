"""A worker's memory of whom each source reaches. Redis confirms it for every batch."""

from collections.abc import Callable

import numpy as np

from redqueen.store import inbox
from redqueen.store.keys import author_source
from redqueen.store.partition import Partition
from redqueen.store.tables import Rows

_MOST_SOURCES = 250_000
_MOST_LISTED = 500_000  # broadcasters in all the remembered routes
_UNKNOWN, _NOBODY = -1, 0


class _Numbers(dict[str, int]):
    def __init__(self, number: Callable[[str], int]) -> None:
        self._number = number

    def __missing__(self, name: str) -> int:
        self[name] = number = self._number(name)
        return number


class Routes:
    """One partition's routes. Sources that reach the same broadcasters share a route number."""

    def __init__(self, sources: list[str]) -> None:
        self._sources = sources
        self.version = b""
        self._forget()

    def _forget(self) -> None:
        self.of_source = np.zeros(0, np.int32)
        self.broadcasters: list[tuple[str, ...]] = [()]
        self._numbers: dict[tuple[str, ...], int] = {(): _NOBODY}
        self.listed = 0

    async def refresh(self, partition: Partition, wanted: Rows) -> float:
        """Make the routes of these sources current. Returns Redis's time."""
        now, version = await self._fetch(partition, wanted)
        if version != self.version:
            # What is read after a version is at least as new as that version.
            self._forget()
            self.version = version
            await self._fetch(partition, wanted)
        return now

    def knows(self, wanted: Rows) -> bool:
        return not len(self._unknown(wanted))

    def _unknown(self, wanted: Rows) -> Rows:
        if (short := len(self._sources) - len(self.of_source)) > 0:
            self.of_source = np.append(self.of_source, np.full(2 * short, _UNKNOWN, np.int32))
        return wanted.compress(self.of_source[wanted] == _UNKNOWN)

    async def _fetch(self, partition: Partition, wanted: Rows) -> tuple[float, bytes]:
        unknown = list(set(self._unknown(wanted).tolist()))
        names = list(map(self._sources.__getitem__, unknown))
        now, version, found = await inbox.find_routes(partition, names)
        self.of_source[unknown] = [self._number(route) if route else _NOBODY for route in found]
        return now, version

    def _number(self, route: inbox.Route) -> int:
        reached = tuple(sorted(route)) if isinstance(route, list) else (str(route),)
        if reached not in self._numbers:
            self._numbers[reached] = len(self.broadcasters)
            self.broadcasters.append(reached)
            self.listed += len(reached)
        return self._numbers[reached]


class Directory:
    """Numbers the sources seen, so that a batch is routed by arrays and not event by event."""

    def __init__(self, partitions: int) -> None:
        self.sources: list[str] = []
        self.by_source = _Numbers(self._add)
        self.by_author = _Numbers(lambda author: self.by_source[author_source(author)])
        self.routes = [Routes(self.sources) for _ in range(partitions)]

    @property
    def is_full(self) -> bool:
        listed = sum(routes.listed for routes in self.routes)
        return len(self.sources) > _MOST_SOURCES or listed > _MOST_LISTED

    def _add(self, source: str) -> int:
        self.sources.append(source)
        return len(self.sources) - 1
