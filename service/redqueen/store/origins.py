"""An origin is where a row of the log comes from. The log holds a 64-bit digest of its name."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from xxhash import xxh3_64_intdigest

from redqueen.store.tables import Rows

UNKNOWN = -1


def of_author(author: str) -> str:
    return "a" + author


def of_follower(follower: str) -> str:
    """A story addressed to a follower comes from an origin that only that follower follows."""
    return "f" + follower


def of_addressed_post(broadcaster: str) -> str:
    """Reaches only the broadcaster itself: for its posts that name the feeds they land in."""
    return "b" + broadcaster


def of_report(broadcaster: str) -> str:
    """Reaches only the broadcaster itself: for "I posted"."""
    return "r" + broadcaster


def of_own_posts(broadcaster: str) -> list[str]:
    return [of_author(broadcaster), of_addressed_post(broadcaster), of_report(broadcaster)]


def is_author(origin: str) -> bool:
    return origin[0] == "a"


def digest(name: str) -> int:
    return xxh3_64_intdigest(name.encode())


def digests(names: Iterable[str]) -> Rows:
    return np.fromiter(map(xxh3_64_intdigest, map(str.encode, names)), np.uint64)


class Index(NamedTuple):
    """A number for each digest, looked up many at a time. A change makes a new index."""

    digests: Rows = np.zeros(0, np.uint64)  # in order
    numbers: Rows = np.zeros(0, np.intp)

    def find(self, wanted: Rows) -> Rows:
        """UNKNOWN stands for each digest that has no number."""
        if not len(self.digests):
            return np.full(len(wanted), UNKNOWN)
        places = self.digests.searchsorted(wanted)
        is_there = self.digests.take(places, mode="clip") == wanted
        return np.where(is_there, self.numbers.take(places, mode="clip"), UNKNOWN)

    def adding(self, new: Rows, numbers: Rows) -> Self:
        order = new.argsort()
        if not len(self.digests):
            return type(self)(new[order], numbers[order])
        places = self.digests.searchsorted(new[order])
        return type(self)(
            np.insert(self.digests, places, new[order]),
            np.insert(self.numbers, places, numbers[order]),
        )

    def without(self, gone: Rows) -> Self:
        """All of them must be there."""
        places = self.digests.searchsorted(gone)
        return type(self)(np.delete(self.digests, places), np.delete(self.numbers, places))
