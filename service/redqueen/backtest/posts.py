"""Everyone's posts, and who follows whom."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from redqueen.backtest.arrays import Floats, Ints
from redqueen.backtest.errors import InputError

Follows = Mapping[str, Sequence[str]]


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

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[tuple[float, str]]:
        names = map(self.names.__getitem__, self.authors.tolist())
        return zip(self.times.tolist(), names, strict=True)
