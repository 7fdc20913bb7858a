"""Everyone's posts, and who follows whom."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from redqueen.backtest.arrays import Floats, Ints
from redqueen.backtest.errors import InputError

Follows = Mapping[str, Sequence[str]]

_VISIT_GAP = 30 * 60


@dataclass(frozen=True, eq=False)
class Posts:
    """Everyone's posts in time order. Iterating gives (Unix seconds, author) pairs.

    `authors` holds indexes into `names`. `notes` say what the reader had to assume.
    """

    times: Floats
    authors: Ints
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[float, str]], notes: Sequence[str] = ()) -> Self:
        """Build from (Unix seconds, author) pairs in any order."""
        pairs = list(rows)
        times = np.array([time for time, _ in pairs], dtype=np.float64)
        if not np.isfinite(times).all():
            raise InputError("the time of every post must be a finite number")
        # Names and ties are sorted, so that the order of the rows cannot change a result.
        names = tuple(sorted({author for _, author in pairs}))
        codes = {name: code for code, name in enumerate(names)}
        authors = np.array([codes[author] for _, author in pairs], dtype=np.int64)
        order = np.lexsort((authors, times))
        return cls(times[order], authors[order], names, tuple(notes))

    @cached_property
    def visits(self) -> dict[str, Floats]:
        """When each author came online: their first post, and each after a long silence."""
        order = np.argsort(self.authors, kind="stable")
        times, authors = self.times[order], self.authors[order]
        is_first = np.diff(authors, prepend=-1) != 0
        is_visit = is_first | (np.diff(times, prepend=-np.inf) > _VISIT_GAP)
        by_author = np.split(times[is_visit], np.flatnonzero(is_first[is_visit]))[1:]
        return dict(zip((self.names[code] for code in authors[is_first]), by_author, strict=True))

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[tuple[float, str]]:
        names = map(self.names.__getitem__, self.authors.tolist())
        return zip(self.times.tolist(), names, strict=True)
